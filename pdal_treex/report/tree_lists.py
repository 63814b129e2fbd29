"""The map and the list of the counted trees of each plot or stand."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..cloud.array_types import Rows, Table
from ..cloud.arrays import Array
from ..inventory.table import column_names
from ..stand.estimates import ESTIMATED, are_estimated, best
from ..stand.plots import Plot
from ..stand.results import StandResults
from .charts import Dots, Style
from .columns import TREE_MEASURES
from .doubts import remarks_on
from .map_frames import in_metres
from .markup import DASH, Link, Quantity, counted, escaped, on_screen, small_print, table_of_columns
from .stand_headlines import part_kind
from .svg import BLUE, FAINT, INK, WARN
from .tree_maps import Sheets, TreeMap
from .tree_sections import MOST_SECTIONS, TreeSection, most_listed, only_section_html, sections_html

_MOST_MAPPED = 30_000  # With more trees, the maps show only the listed ones.
_MOST_CROWNS = 4000  # With more counted trees, the maps show only stems.
# The columns that are listed if the table has them, and their headings.
_TEXT_COLUMNS = {"known_id": "Your id", "field_id": "Field id"}
# Some headings are shortened, so that the list fits on upright paper.
_MEASURES = {
    "dbh_m": TREE_MEASURES["dbh_m"],
    "height_m": TREE_MEASURES["height_m"],
    "crown_base_m": TREE_MEASURES["crown_base_m"],
    "crown_diameter_m": replace(TREE_MEASURES["crown_diameter_m"], title="Crown width (m)"),
    "stem_volume_m3": replace(TREE_MEASURES["stem_volume_m3"], title="Volume (m³)"),
    "merchantable_volume_m3": replace(TREE_MEASURES["merchantable_volume_m3"], title="Merch. (m³)"),
    "biomass_kg": TREE_MEASURES["biomass_kg"],
}


@dataclass(frozen=True)
class PlotFiles:
    """What a plot has besides this page."""

    links: Sequence[Link] = ()
    command: str = ""  # The command line that writes this plot's report, with the 3D view.


def trees_html(results: StandResults, *, links_trees: bool, files: Mapping[str, PlotFiles] | None = None) -> str:
    """`files` go by the plots' names. With `links_trees`, an id chooses its tree in the page's map and 3D view."""
    parts = results.parts.plots[:MOST_SECTIONS]
    # A remark compares a tree with all others, also those that don't count.
    remarks = np.array(remarks_on(results.table), str)
    lister = _Lister(results, remarks, most_listed([len(part.rows) for part in parts]), links_trees)
    if not any(part.name for part in parts):
        return only_section_html(lister.map_and_list(parts[0]))
    sections = []
    for part in parts:
        plot_files = (files or {}).get(part.name, PlotFiles())
        markup = lister.map_and_list(part)
        if plot_files.command:
            hint = small_print("To see this plot in 3D and correct it, run this where you ran pdal-treex plots:")
            markup += on_screen(f"{hint}<pre>{escaped(plot_files.command)}</pre>")
        sections.append(TreeSection(part.name, markup, plot_files.links))
    return sections_html(part_kind(results), sections, len(results.parts.plots), tree_file="trees.csv")


def tree_link(tree_id: object) -> Link:
    """A link that selects the tree on the map and in the table of report.html."""
    return Link(str(tree_id), f"#tree-{tree_id}")


def coordinate_columns(trees: Table) -> dict[str, list[str]]:
    """X and Y without commas, as they are typed into a GPS receiver."""
    columns = {}
    for axis in "xy":
        values = np.round(trees[axis], 1) + 0  # Adding 0 turns -0.0 into 0.0.
        columns[axis.upper()] = [DASH if np.isnan(value) else f"{value:.1f}" for value in values.tolist()]
    return columns


@dataclass(frozen=True)
class _Lister:
    results: StandResults
    remarks: Array  # For each row of the results' table.
    most_listed: int  # Of one plot or stand.
    links_trees: bool

    def map_and_list(self, part: Plot) -> str:
        if not part.area > 0 and len(part.rows) == 0:
            return small_print("The scan covers too little of it, and shows no tree there.")
        if len(part.rows) == 0:
            return small_print("No tree counts here.")
        thickest_first = np.argsort(-np.nan_to_num(best(part.trees, "dbh_m")), kind="stable")
        listed = np.sort(thickest_first[: self.most_listed])
        trees = self.results.table[part.survey_rows[listed]]
        sheets = Sheets.of(self._map(part, part.rows[listed]))
        sheet_numbers = sheets.numbers_of(np.column_stack([trees["x"], trees["y"]]) * part.unit)

        columns = self._columns(trees, sheet_numbers if len(sheets.cells) > 1 else None)
        columns["Remarks"] = self.remarks[part.survey_rows[listed]].tolist()
        name = f"{part_kind(self.results).capitalize()} {part.name}" if part.name else ""
        table = table_of_columns(columns, words=[*_TEXT_COLUMNS.values(), "Species", "Remarks"], running_title=name)
        return small_print(_on_selection(trees, len(part.rows))) + sheets.html(name) + _key_to_list(trees) + table

    def _map(self, part: Plot, listed_rows: Rows) -> TreeMap:
        """Maps the trees that stand in the plot, and labels the listed ones. Their rows are those of their scan."""
        scan = self.results.scans[part.scan]
        table = self.results.trees_of(part.scan)
        is_crowded = len(self.results.table) > _MOST_MAPPED
        rows = listed_rows if is_crowded else np.union1d(scan.rows_in(part.boundary), part.rows)
        labels = np.where(np.isin(rows, listed_rows), table["tree_id"][rows].astype(str), "")
        layers = _stem_layers(table[rows], labels, part.unit)
        has_crowns = self.results.table["counted"].sum() <= _MOST_CROWNS
        crowns = in_metres(scan.crowns[part.rows], part.unit) if has_crowns else ()
        return TreeMap(layers, in_metres(part.outline, part.unit), crowns)

    def _columns(self, trees: Table, sheet_numbers: Array | None) -> dict[str, Sequence[object]]:
        ids = trees["tree_id"].tolist()
        columns: dict[str, Sequence[object]] = {"Tree": list(map(tree_link, ids)) if self.links_trees else ids}
        for name, heading in _TEXT_COLUMNS.items():
            if name in column_names(trees):
                columns[heading] = trees[name].tolist()
        for name, measure in _MEASURES.items():
            columns[measure.title] = _measure_cells(trees, name, measure)
        columns["Species"] = _species_cells(trees)
        if sheet_numbers is not None:
            columns["Sheet"] = sheet_numbers.tolist()
        return columns | coordinate_columns(trees)


def _on_selection(listed: Table, count: int) -> str:
    if len(listed) == count:
        return f"{counted(count, 'tree')} counted."
    least_dbh = _MEASURES["dbh_m"].format(np.nan_to_num(best(listed, "dbh_m")).min())
    return (
        f"{count:,} trees counted. The list and the map's ids are of the {len(listed):,} thickest, from a DBH of "
        f"{least_dbh} cm. The other {count - len(listed):,} are in trees.csv, inventory.xlsx and trees.gpkg."
    )


def _key_to_list(trees: Table) -> str:
    is_taped = "field_id" in column_names(trees) and (trees["field_id"] != "").any()
    return small_print(
        "≈ marks an estimate. X and Y are in the scan's coordinates.",
        "A tree with a field id has the crew's DBH and height, where it took them." if is_taped else "",
    )


def _stem_layers(table: Table, labels: Array, metres_per_unit: float) -> list[Dots]:
    is_counted = table["counted"]
    is_whole = is_counted & ~table["broken"]
    is_estimated = are_estimated(table, "dbh_m")
    members = {
        Style("DBH measured", INK): is_whole & ~is_estimated,
        Style("DBH estimated", BLUE): is_whole & is_estimated,
        Style("broken or dead", WARN): is_counted & table["broken"],
        Style("not counted", FAINT, is_hollow=True): ~is_counted,
    }
    layers = []
    for style, in_layer in members.items():
        trees = table[in_layer]
        xy = np.column_stack([trees["x"], trees["y"]]) * metres_per_unit
        names = trees["tree_id"].astype(str).tolist()
        layers.append(Dots(style, xy, names, dbh=best(trees, "dbh_m"), labels=labels[in_layer].tolist()))
    return layers


def _species_cells(trees: Table) -> list[str]:
    """The sheet's species, or else the estimated one or the leaf type."""
    listed = trees["species"] if "species" in column_names(trees) else np.full(len(trees), "")
    estimated = np.where(trees["species_estimated"] != "", trees["species_estimated"], trees["leaf_type"])
    pairs = zip(listed.tolist(), estimated.tolist(), strict=True)
    return [species or (estimate and f"≈{estimate}") for species, estimate in pairs]


def _measure_cells(trees: Table, name: str, measure: Quantity) -> list[str]:
    """Formats a column. Where an estimate stands in for the measure, it is marked."""
    if name not in ESTIMATED:
        return [measure.format(value) for value in trees[name].tolist()]
    cells = []
    for value, is_estimate in zip(best(trees, name).tolist(), are_estimated(trees, name).tolist(), strict=True):
        prefix = "≈" if is_estimate else ""
        cells.append(prefix + measure.format(value))
    return cells
