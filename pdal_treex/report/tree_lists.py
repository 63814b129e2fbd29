"""Each plot's map and the list of the counted trees, as they are printed."""

from __future__ import annotations

import numpy as np

from ..cloud.array_types import Table
from ..stand.estimates import ESTIMATED, are_estimated, best
from ..stand.plots import Plot
from ..stand.results import StandResults
from .charts import Dots, Style, legend_of, tree_map
from .doubts import remarks_on
from .markup import CENTIMETRES, Quantity, card, html_table, side_by_side
from .svg import BLUE, FAINT, INK, WARN

_MOST_LISTED = 3000  # With more counted trees there is no list.
_MOST_MAPPED = 30_000  # With more counted trees there are no maps.
_MOST_CROWNS = 1500  # A map of more trees shows only their stems.
_CROWN_TOLERANCE = 0.1  # Metres by which a crown's outline may be simplified.
# The columns that are listed if the table has them, and their headings.
_TEXT_COLUMNS = {"stand": "Stand", "plot": "Plot", "known_id": "Your id", "field_id": "Field id", "species": "Species"}
_MEASURES = {
    "dbh_m": Quantity("DBH (cm)", digits=1, factor=CENTIMETRES),
    "height_m": Quantity("Height (m)", digits=1),
    "crown_base_m": Quantity("Crown base (m)", digits=1),
    "crown_diameter_m": Quantity("Crown diameter (m)", digits=1),
    "stem_volume_m3": Quantity("Volume (m³)", digits=2),
    "merchantable_volume_m3": Quantity("Merch. (m³)", digits=2),
    "biomass_kg": Quantity("Biomass (kg)", digits=0),
}


def maps_html(results: StandResults) -> str:
    if results.table["counted"].sum() > _MOST_MAPPED:
        return ""
    maps = [_plot_map(results, plot) for plot in results.plots]
    if len(maps) == 1:
        return f'<section class="methods">{maps[0]}</section>'
    return "".join(side_by_side(*maps[first : first + 2]) for first in range(0, len(maps), 2))


def _plot_map(results: StandResults, plot: Plot) -> str:
    """Returns a card with a map of the trees whose stem or crown is in the plot."""
    import shapely

    table = results.trees_of(plot.scan)
    crowns = results.scans[plot.scan].crowns
    is_on_map = shapely.intersects(crowns, plot.outline) | shapely.intersects_xy(plot.outline, table["x"], table["y"])

    crowns = crowns[is_on_map & table["counted"]]
    if is_on_map.sum() > _MOST_CROWNS:
        crowns = crowns[:0]
    crowns = shapely.simplify(crowns, _CROWN_TOLERANCE / plot.unit)
    crowns = shapely.transform(crowns, lambda corners: corners * plot.unit)
    outline = shapely.transform(plot.outline, lambda corners: corners * plot.unit)

    layers = _stem_layers(table[is_on_map], plot.unit)
    title = f"Plot {plot.name}" if plot.name else "Tree map"
    return card(title, tree_map(layers, outline, crowns=crowns), legend_of(layers))


def _stem_layers(table: Table, metres_per_unit: float) -> list[Dots]:
    is_counted = table["counted"]
    is_whole = is_counted & ~table["broken"]
    is_estimated = are_estimated(table, "dbh_m")
    members = {
        Style("DBH measured", INK): is_whole & ~is_estimated,
        Style("estimated", BLUE): is_whole & is_estimated,
        Style("broken or dead", WARN): is_counted & table["broken"],
        Style("not counted", FAINT, is_hollow=True): ~is_counted,
    }
    layers = []
    for style, in_layer in members.items():
        trees = table[in_layer]
        xy = np.column_stack([trees["x"], trees["y"]]) * metres_per_unit
        names = trees["tree_id"].astype(str).tolist()
        layers.append(Dots(style, xy, names, dbh=best(trees, "dbh_m"), shows_names=True))
    return layers


def tree_list_html(results: StandResults) -> str:
    is_counted = results.table["counted"]
    counted = results.table[is_counted]
    if len(counted) > _MOST_LISTED:
        return f'<p class="key">The {len(counted):,} trees are too many to print. They are in trees.csv.</p>'

    columns = {"Tree": counted["tree_id"].tolist()}
    for name, heading in _TEXT_COLUMNS.items():
        if name in (counted.dtype.names or ()):
            columns[heading] = counted[name].tolist()
    for name, measure in _MEASURES.items():
        columns[measure.title] = _measure_cells(counted, name, measure)
    # A remark compares a tree with all others, also those that don't count.
    columns["Remarks"] = np.array(remarks_on(results.table), str)[is_counted].tolist()

    table = html_table(list(columns), zip(*columns.values(), strict=True))
    return f"<section>{card('The counted trees', table, remark='≈ marks an estimate.')}</section>"


def _measure_cells(trees: Table, name: str, measure: Quantity) -> list[str]:
    """Formats a column. Where an estimate stands in for the measure, it is marked."""
    if name not in ESTIMATED:
        return [measure.format(value) for value in trees[name].tolist()]
    cells = []
    for value, is_estimate in zip(best(trees, name).tolist(), are_estimated(trees, name).tolist(), strict=True):
        prefix = "≈" if is_estimate else ""
        cells.append(prefix + measure.format(value))
    return cells
