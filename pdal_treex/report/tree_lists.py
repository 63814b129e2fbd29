"""Each plot's map and the list of the counted trees, as they are printed."""

from __future__ import annotations

import numpy as np

from ..cloud.array_types import Table
from ..stand.estimates import ESTIMATED, are_estimated, best
from ..stand.results import StandResults
from .charts import BLUE, FAINT, INK, WARN, Marks, key_of, tree_map
from .doubts import doubts_of
from .markup import card, grid, number, side_by_side

_MOST_LISTED, _MOST_CROWNS, _MOST_MAPPED = 3000, 1500, 30_000
_NAMES = {"plot": "Plot", "known_id": "Your id", "field_id": "Field id", "species": "Species"}
# Each column's title, its factor and its digits.
_MEASURES = {
    "dbh_m": ("DBH (cm)", 100, 1),
    "height_m": ("Height (m)", 1, 1),
    "crown_base_m": ("Crown base (m)", 1, 1),
    "crown_diameter_m": ("Crown diameter (m)", 1, 1),
    "stem_volume_m3": ("Volume (m³)", 1, 2),
    "merchantable_volume_m3": ("Merch. (m³)", 1, 2),
    "biomass_kg": ("Biomass (kg)", 1, 0),
}


def maps_html(results: StandResults) -> str:
    import shapely

    if results.table["counted"].sum() > _MOST_MAPPED:
        return ""
    maps = []
    for plot, number_of_scan in zip(results.plots, results.scan_of_plot, strict=True):
        scan, table = results.scans[number_of_scan], results.table[results.rows_of(number_of_scan)]
        is_near = shapely.intersects(scan.crowns, plot.outline) | shapely.intersects_xy(
            plot.outline, table["x"], table["y"]
        )
        crowns = scan.crowns[is_near & table["counted"]][: _MOST_CROWNS * (is_near.sum() <= _MOST_CROWNS)]
        outline, crowns = (
            shapely.transform(own, lambda xy, unit=plot.unit: xy * unit)
            for own in (plot.outline, shapely.simplify(crowns, 0.1 / plot.unit))
        )
        layers = _marks(table[is_near], plot.unit)
        maps.append(
            card(
                f"Plot {plot.name}" if plot.name else "Tree map",
                "",
                tree_map(layers, outline, None, crowns),
                key_of(layers),
            )
        )
    if len(maps) == 1:
        return f'<section class="methods">{maps[0]}</section>'
    return "".join(side_by_side(*maps[first : first + 2]) for first in range(0, len(maps), 2))


def _marks(table: Table, unit: float) -> list[Marks]:
    kinds = np.select([~table["counted"], table["broken"], are_estimated(table, "dbh_m")], [3, 2, 1], 0)
    titles = ("DBH measured", INK), ("estimated", BLUE), ("broken or dead", WARN), ("not counted", FAINT)
    parts = (table[kinds == kind] for kind in range(len(titles)))
    return [
        Marks(
            title,
            colour,
            np.column_stack([own["x"], own["y"]]) * unit,
            own["tree_id"].astype(str).tolist(),
            best(own, "dbh_m"),
            colour == FAINT,
            True,
        )
        for (title, colour), own in zip(titles, parts, strict=True)
    ]


def trees_html(results: StandResults) -> str:
    counted, remarks = (
        results.table[results.table["counted"]],
        np.array(doubts_of(results.table)[1], str)[results.table["counted"]],
    )
    if len(counted) > _MOST_LISTED:
        return f'<p class="key">The {len(counted):,} trees are too many to print. They are in trees.csv.</p>'
    names = [name for name in _NAMES if name in (counted.dtype.names or ())]
    columns = [counted["tree_id"].tolist(), *(counted[name].tolist() for name in names)]
    for name, (_, factor, digits) in _MEASURES.items():
        values, guessed = (
            (best(counted, name), are_estimated(counted, name))
            if name in ESTIMATED
            else (counted[name], np.zeros(len(counted), bool))
        )
        columns.append(
            [
                "≈" * is_guess + number(factor * value, digits)
                for value, is_guess in zip(values.tolist(), guessed.tolist(), strict=True)
            ]
        )
    headings = ["Tree", *map(_NAMES.__getitem__, names), *(title for title, *_ in _MEASURES.values()), "Remarks"]
    listed = card("The counted trees", "≈ marks an estimate.", grid(headings, zip(*columns, remarks, strict=True)))
    return f"<section>{listed}</section>"
