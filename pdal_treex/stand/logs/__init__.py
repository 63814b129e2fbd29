"""Cuts stems into the most valuable logs of a user's assortments."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...cloud.array_types import Mask, Metres, Rows, Table
from ...cloud.arrays import Array, table_of
from ...cloud.patch import BREAST_HEIGHT
from ...system.notes import percent
from .assortments import Assortments
from .profiles import Profiles
from .scaling import LOG, best_logs
from .species import Codes, SpeciesGroups
from .taper import Taper

_CELLS_AT_ONCE = 1_500_000  # Kinds times positions times stems. It bounds the memory, and larger batches are no faster.
_MOST_UNCHECKED_SHARE = 0.15  # A third of such wood may be too crooked, so more than this may add over 5 %.


@dataclass(frozen=True)
class Cutting:
    """The logs of some trees."""

    assortments: Assortments
    logs: Table  # Rows of LOG, tree by tree and from the butt up.
    has_curve: Mask  # Which trees were cut along their stem curves.
    # The sums have a row for each tree, and a column for each of `assortments.names`. A row is NaN if the tree has no
    # stem volume, and a column if it needs a species that is mostly unknown.
    volumes: Array  # Cubic metres.
    values: Array  # All are NaN without prices.
    notes: list[str]

    def table(self, tree_ids: Array, plots: Array | None = None) -> Table:
        """The rows of logs.csv. The arguments have an entry for each tree."""
        logs = self.logs
        kinds = self.assortments.kinds
        return table_of(
            tree_id=tree_ids[logs["tree"]],
            **({} if plots is None else {"plot": plots[logs["tree"]]}),
            assortment=np.array([kind.assortment for kind in kinds])[logs["kind"]],
            from_m=logs["from_m"],
            to_m=logs["to_m"],
            length_m=logs["to_m"] - logs["from_m"],
            butt_diameter_m=logs["butt_diameter_m"],
            top_diameter_m=logs["top_diameter_m"],
            sweep_cm_per_m=logs["sweep_cm_per_m"],
            volume_m3=logs["volume_m3"],
            value=_values_of(logs, self.assortments),
            basis=np.where(logs["is_measured"], "measured", "modelled"),
        )


def cut_logs(
    assortments: Assortments,
    *,
    dbh: Metres,
    heights: Metres,
    volumes: Array,
    species: Array,
    leaf_types: Array,
    broken: Mask | None = None,
    curves: Sequence[Array | None] | None = None,
    units: Array | None = None,
    breast_height: float = BREAST_HEIGHT,
    codes: Codes = None,
) -> Cutting:
    """Cuts each tree's stem into the logs that are worth most. The arrays have an entry for each tree.

    Args:
        volumes: The stem volumes over bark, from the ground to the top. A tree's logs never hold more.
        species: Names, or "" where they aren't known. So are `leaf_types`.
        broken: Which stems end bluntly at their height. None says that all are whole.
        curves: The stem curve of each tree whose volume was measured from it, and None for the others, which are
            modelled. Without any, as for a crew's trees, all are modelled.
        units: Metres per unit of the curves' x and y. None says that they are in metres.
        codes: The user's own codes for species.
    """
    count = len(dbh)
    broken = np.zeros(count, bool) if broken is None else broken
    stem_curves = np.fromiter([None] * count if curves is None else curves, object, count)
    units = np.ones(count) if units is None else units
    has_curve = np.array([curve is not None and len(curve) > 1 for curve in stem_curves], bool)
    has_stem = (volumes > 0) & (dbh > 0) & (heights > 0)
    groups = SpeciesGroups.of(assortments, species, leaf_types, codes)
    step = assortments.step

    def profiles_of(trees: Rows) -> Profiles:
        if has_curve[trees[0]]:
            own_curves = stem_curves[trees].tolist()
            return Profiles.measured(own_curves, heights[trees], broken[trees], volumes[trees], units[trees], step)
        taper = Taper.holding(volumes[trees], dbh[trees], heights[trees], broken[trees], breast_height)
        return Profiles.modelled(taper, step)

    parts = [np.zeros(0, LOG)]
    for group in range(len(groups.matches)):
        kind_numbers = groups.kinds_of(group)
        kinds = [assortments.kinds[number] for number in kind_numbers]
        is_cut = has_stem & (groups.of_trees == group) & bool(kinds)
        for is_alike in (is_cut & has_curve, is_cut & ~has_curve):
            for trees in _batches(np.flatnonzero(is_alike), heights, cells_per_metre=len(kinds) / step):
                logs = best_logs(profiles_of(trees), kinds)
                logs["tree"] = trees[logs["tree"]]
                logs["kind"] = kind_numbers[logs["kind"]]
                parts.append(logs)
    logs = np.concatenate(parts)
    logs = logs[np.lexsort((logs["from_m"], logs["tree"]))]

    are_undecided = groups.are_undecided(volumes)
    is_known = np.isfinite(volumes)[:, None] & ~are_undecided
    return Cutting(
        assortments=assortments,
        logs=logs,
        has_curve=has_curve,
        volumes=_sums(logs["volume_m3"], logs, assortments, is_known),
        values=_sums(_values_of(logs, assortments), logs, assortments, is_known & assortments.have_prices),
        notes=groups.notes(are_undecided) + _notes_on_sweep(logs, assortments, has_curve),
    )


def _batches(trees: Rows, heights: Metres, cells_per_metre: float) -> Iterator[Rows]:
    """Yields the trees in batches of like height, as each batch is worked up to its tallest stem."""
    trees = trees[np.argsort(-heights[trees])]
    while len(trees):
        size = 1 + int(_CELLS_AT_ONCE / (cells_per_metre * (heights[trees[0]] + 1)))
        yield trees[:size]
        trees = trees[size:]


def _values_of(logs: Table, assortments: Assortments) -> Array:
    prices = np.array([kind.price for kind in assortments.kinds])
    return logs["volume_m3"] * prices[logs["kind"]]


def _sums(amounts: Array, logs: Table, assortments: Assortments, is_known: Mask) -> Array:
    """Sums the logs' amounts by tree and assortment. A sum is NaN unless it `is_known`."""
    sums = np.zeros(is_known.shape)
    np.add.at(sums, (logs["tree"], assortments.columns[logs["kind"]]), amounts)
    return np.where(is_known, sums, np.nan)


def _notes_on_sweep(logs: Table, assortments: Assortments, has_curve: Mask) -> list[str]:
    has_limit = np.isfinite([kind.max_sweep for kind in assortments.kinds])[logs["kind"]]
    volume = logs["volume_m3"][has_limit].sum()
    unchecked_volume = logs["volume_m3"][has_limit & ~has_curve[logs["tree"]]].sum()
    if unchecked_volume <= _MOST_UNCHECKED_SHARE * volume:
        return []
    return [
        f"{percent(unchecked_volume / volume)} of the volume that {assortments.source} limits by sweep is from stems "
        "whose sweep the scan doesn't show. They are taken to be straight, so in a crooked stand those assortments get "
        "too much. A scan from the ground shows the sweep."
    ]
