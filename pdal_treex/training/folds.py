"""Splits plots into folds, so that every tree is scored once, by a model that didn't learn from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Generic

import numpy as np

from ..cloud.array_types import Places
from .mapped import MappedPlot
from .plots import TrainingPlot
from .teaching import Plot

_FOLDS = 3
_MOST_IN_ONE_PLOT = 0.6  # The share of all trees. If a plot has more, the others can't stand in for it.
_SURROUNDINGS = 8  # Metres round a strip's trees. They are scored amid that much of their plot.
_FAR = 1e6  # Metres.


@dataclass(frozen=True)
class Fold(Generic[Plot]):
    learned: list[Plot]
    scored: list[Plot]  # Only the trees that are held out are known in these.
    plot_numbers: list[int]  # For each of `scored`, which of all plots it is, or is a part of.


def known_places(plot: TrainingPlot) -> Places:
    """Returns where the trees stand that a model should find."""
    if isinstance(plot, MappedPlot):
        return plot.stem_map.places[plot.stem_map.counts]
    return plot.tree_places()[plot.ids_with_points()]


def folds_of(plots: Sequence[Plot]) -> list[Fold[Plot]]:
    """Holds out whole plots if it can, as those tell best how a model fares on others, and else strips."""
    counts = np.array([len(known_places(plot)) for plot in plots])
    if counts.max() > _MOST_IN_ONE_PLOT * counts.sum():
        folds = _folds_of_strips(plots)
    else:
        # Plots that follow each other by name are often neighbours, and so stay together.
        fold_of_plot = (_FOLDS * (np.cumsum(counts) - counts / 2) // counts.sum()).astype(int)
        folds = []
        for fold in np.unique(fold_of_plot):
            numbers = np.flatnonzero(fold_of_plot == fold).tolist()
            others = [plot for number, plot in enumerate(plots) if number not in numbers]
            folds.append(Fold(others, [plots[number] for number in numbers], numbers))
    return [fold for fold in folds if fold.scored and any(plot.tree_ids.any() for plot in fold.learned)]


def _folds_of_strips(plots: Sequence[Plot]) -> list[Fold[Plot]]:
    import shapely

    everywhere = shapely.box(-_FAR, -_FAR, _FAR, _FAR)
    folds = [Fold[Plot]([], [], []) for _ in range(_FOLDS)]
    for number, plot in enumerate(plots):
        for fold, strip in zip(folds, _strips(known_places(plot)), strict=True):
            fold.learned.append(_known_only_in(plot, everywhere.difference(strip)))
            scored = _known_only_in(plot, strip)
            if len(known_places(scored)):
                fold.scored.append(_cut_to(scored, strip.buffer(_SURROUNDINGS)))
                fold.plot_numbers.append(number)
    return folds


def _strips(places: Places) -> list[Any]:
    """Returns shapely areas with equally many of the places. They run across the plot's longer side."""
    import shapely

    is_wide = np.ptp(places.real) >= np.ptp(places.imag)
    along = places.real if is_wide else places.imag
    # A cut is moved a little, so that no tree stands on it.
    cuts = np.quantile(along, np.arange(1, _FOLDS) / _FOLDS) + 1e-4
    return [
        shapely.box(low, -_FAR, high, _FAR) if is_wide else shapely.box(-_FAR, low, _FAR, high)
        for low, high in pairwise([-_FAR, *cuts, _FAR])
    ]


def _known_only_in(plot: Plot, area: Any) -> Plot:
    """Returns the plot with all else unlabelled. A tree is wholly on the side where it stands."""
    import shapely

    tree_places = np.append(0, plot.stem_map.places) if isinstance(plot, MappedPlot) else plot.tree_places()
    places = np.where(plot.tree_ids != 0, tree_places[plot.tree_ids], plot.places)
    is_hidden = ~shapely.intersects_xy(area, places.real, places.imag)
    plot = replace(plot, tree_ids=plot.tree_ids * ~is_hidden, unlabelled=plot.unlabelled | is_hidden)
    return replace(plot, stem_map=plot.stem_map.within(area)) if isinstance(plot, MappedPlot) else plot


def _cut_to(plot: Plot, area: Any) -> Plot:
    """Returns the plot's trees, and its other points as far as they lie in the area."""
    import shapely

    places = plot.places
    rows = np.flatnonzero((plot.tree_ids != 0) | shapely.intersects_xy(area, places.real, places.imag))
    return replace(
        plot, **{name: getattr(plot, name)[rows] for name in ("points", "heights", "tree_ids", "unlabelled")}
    )
