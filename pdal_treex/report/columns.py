"""The words, units and digits by which a reader knows the columns of an inventory's tables.

Each mapping goes by the names in the CSV file, in the order in which the columns are shown. A column of numbers has a
Quantity, and any other only its heading.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from ..inventory.plot_designs import HECTARE
from ..stand.figures import WITH_LIMITS
from .markup import CENTIMETRES, Quantity
from .quantities import FIGURES, column_heading

Columns = Mapping[str, Quantity | str]
_PERCENT = 100


def _diameter(title: str) -> Quantity:
    return Quantity(f"{title} (cm)", digits=1, factor=CENTIMETRES)


def _with_limits(quantities: Mapping[str, Quantity]) -> dict[str, Quantity]:
    """Each column, followed by the two of its interval."""
    columns = {}
    for name, quantity in quantities.items():
        columns[name] = quantity
        for limit in ("low", "high"):
            columns[f"{name}_{limit}"] = replace(quantity, title=f"{quantity.title}, {limit}")
    return columns


# We read a workbook's trees by these headings, as we do a crew's. Those that `change` needs spell their CSV names.
TREE_MEASURES = {
    "dbh_m": _diameter("DBH"),
    "dbh_estimated_m": _diameter("Estimated DBH"),
    "field_dbh_m": _diameter("Field DBH"),
    "height_m": Quantity("Height (m)", digits=1),
    "height_estimated_m": Quantity("Estimated height (m)", digits=1),
    "field_height_m": Quantity("Field height (m)", digits=1),
    "stem_volume_m3": Quantity("Stem volume (m³)", digits=2),
    "stem_volume_estimated_m3": Quantity("Estimated volume (m³)", digits=2),
    "merchantable_volume_m3": Quantity("Merchantable (m³)", digits=2),
    "merchantable_volume_estimated_m3": Quantity("Estimated merchantable (m³)", digits=2),
    "biomass_kg": Quantity("Biomass (kg)", digits=0),
    "crown_base_m": Quantity("Crown base (m)", digits=1),
    "crown_diameter_m": Quantity("Crown diameter (m)", digits=1),
    "crown_area_m2": Quantity("Crown area (m²)", digits=1),
    "crown_volume_m3": Quantity("Crown volume (m³)", digits=0),
    "lean_deg": Quantity("Lean (°)", digits=0),
    "dbh_height_m": Quantity("DBH height (m)", digits=1),
    "dbh_quality": Quantity("DBH quality", digits=2),
    "dbh_estimated_error_m": _diameter("Standard error of estimated DBH"),
    "top_quality": Quantity("Top quality", digits=2),
    "height_estimated_error_m": Quantity("Standard error of estimated height (m)", digits=1),
    "confidence": Quantity("Confidence (%)", digits=0, factor=_PERCENT),
    "contested": Quantity("Contested (%)", digits=0, factor=_PERCENT),
    "points": Quantity("Points", digits=0),
}
# They are in the unit of the cloud, so their headings name none.
COORDINATES = {name: Quantity(name.replace("_", " ").capitalize(), 2) for name in ("x", "y", "z", "top_x", "top_y")}
_PLACE = {name: COORDINATES[name] for name in "xyz"}
_NAMES = {"tree_id": "Tree id", "stand": "Stand", "plot": "Plot"}
TREES: Columns = {
    **_NAMES,
    "known_id": "Known id",
    "field_id": "Field id",
    "species": "Species",
    "counted": "Counted",
    **TREE_MEASURES,
    "species_estimated": "Estimated species",
    "leaf_type": "Leaf type",
    "found_by": "Found by",
    "broken": "Broken",
    "field_dead": "Field dead",
    "cut_by_edge": "Cut by edge",
    "cut_by_buffer": "Cut by buffer",
    **COORDINATES,
    "field_plot": "Field plot",
}
STEM_CURVES: Columns = {
    **_NAMES,
    "height_m": Quantity("Height (m)", digits=1),
    "diameter_m": _diameter("Diameter"),
    "quality": Quantity("Quality", digits=2),
    **_PLACE,
}
LOGS: Columns = {
    **_NAMES,
    "assortment": "Assortment",
    "from_m": Quantity("From (m)", digits=2),
    "to_m": Quantity("To (m)", digits=2),
    "length_m": Quantity("Length (m)", digits=2),
    "butt_diameter_m": _diameter("Butt diameter"),
    "top_diameter_m": _diameter("Top diameter"),
    "sweep_cm_per_m": Quantity("Sweep (cm/m)", digits=1),
    "volume_m3": Quantity("Volume (m³)", digits=3),
    "value": Quantity("Value", digits=2),
    "basis": "Basis",
}

# A small species or class would show as 0 without a decimal.
STAND_FIGURES = {
    **{
        name: Quantity(column_heading(name), 0 if name in ("stems", "trees_seen") else 1, figure.factor)
        for name, figure in FIGURES.items()
    },
    "broken_stems": Quantity("Broken stems per hectare", digits=0),
}
_VALUE = Quantity("Value per hectare", digits=0)
_TOTALS = {
    "stems_total": Quantity("Total stems", digits=0),
    "basal_area_total": Quantity("Total basal area (m²)", digits=1),
    "stem_volume_total": Quantity("Total stem volume (m³)", digits=1),
    "merchantable_volume_total": Quantity("Total merchantable (m³)", digits=1),
    "biomass_total": Quantity("Total biomass (t)", digits=1),
    "carbon_total": Quantity("Total carbon (t)", digits=1),
    "value_total": Quantity("Total value", digits=0),
}
AREA = Quantity("Area (m²)", digits=0)
AREA_IN_HECTARES = Quantity("Area (ha)", digits=2, factor=1 / HECTARE)
PLOTS: Columns = {
    **_NAMES,
    "area": AREA,
    "basis": "Basis",
    "main_species": "Main species",
    **_with_limits({**STAND_FIGURES, "conifer_percent": Quantity("Conifers (% of basal area)", digits=0)}),
    "value": _VALUE,
    **_with_limits(_TOTALS),
    "trees": Quantity("Trees counted", digits=0),
    "basal_area_estimated_percent": Quantity("Basal area from models (%)", digits=0),
    "stem_volume_estimated_percent": Quantity("Stem volume from models (%)", digits=0),
    "scanned_percent": Quantity("Scanned (%)", digits=0),
    "extrapolated_percent": Quantity("Extrapolated (%)", digits=0),
}
STANDS: Columns = {**PLOTS, "area": AREA_IN_HECTARES}
SPECIES: Columns = {
    **_NAMES,
    "species": "Species",
    "leaf_type": "Leaf type",
    **_with_limits(STAND_FIGURES),
    **_TOTALS,
    "trees_seen_total": Quantity("Total trees seen", digits=0),
}
ASSORTMENT_VOLUME = Quantity("Volume (m³/ha)", digits=1)
ASSORTMENTS: Columns = {
    **_NAMES,
    "assortment": "Assortment",
    **_with_limits({"volume": ASSORTMENT_VOLUME, "value": _VALUE}),
    "volume_total": Quantity("Total volume (m³)", digits=1),
    "value_total": _TOTALS["value_total"],
}
DIAMETER_CLASSES: Columns = {
    "from_m": Quantity("DBH from (cm)", digits=0, factor=CENTIMETRES),
    "to_m": Quantity("DBH to (cm)", digits=0, factor=CENTIMETRES),
    "stems": replace(STAND_FIGURES["stems"], digits=1),
    "trees_seen": replace(STAND_FIGURES["trees_seen"], digits=1),
    "unseen_stems": Quantity("Unseen stems per hectare", digits=1),
    **{name: STAND_FIGURES[name] for name in ("basal_area", "stem_volume", "merchantable_volume", "biomass")},
    "mean_height": STAND_FIGURES["mean_height"],
    "trees": PLOTS["trees"],
    "estimated_percent": Quantity("Stems with estimated DBH (%)", digits=0),
}
ESTIMATES: Columns = {
    "fitted_on": "DBH model fitted on",
    "trees": Quantity("Trees", digits=0),
    "cross_validated_rmse_m": _diameter("Cross-validated RMSE"),
    "cross_validated_bias_m": _diameter("Cross-validated bias"),
    "factor_cm": Quantity("Factor (cm)", digits=3),
    "height_power": Quantity("Power of height", digits=3),
    "crown_power": Quantity("Power of crown diameter", digits=3),
    "form_factor": Quantity("Form factor", digits=2),
    "form_trees": Quantity("Stems measured for form factor", digits=0),
}

FIELD_TOTALS: Columns = {
    **_NAMES,
    "trees_seen": STAND_FIGURES["trees_seen"],
    **{
        prefix + name: replace(STAND_FIGURES[name], title=f"{STAND_FIGURES[name].title}, {source}")
        for name in WITH_LIMITS
        for prefix, source in (("field_", "sheet"), ("", "scan"))
    },
}
FIELD_TREES: Columns = {
    "field_id": TREES["field_id"],
    **_NAMES,
    "result": "Result",
    **{name: TREE_MEASURES[name] for name in ("field_dbh_m", "dbh_m", "dbh_estimated_m", "field_height_m", "height_m")},
    "distance_m": Quantity("Distance (m)", digits=2),
    "per_hectare": Quantity("Trees per hectare that it stands for", digits=1),
    **_PLACE,
}
# The rows of field_summary.csv.
FIELD_FIGURES = {
    "area": Quantity("Area compared (m²)", digits=0),
    "matched": Quantity("Matched: on the sheet and in the scan", digits=0),
    "missed": Quantity("Missed: only on the sheet", digits=0),
    "extra": Quantity("Extra: only in the scan", digits=0),
    "detection_rate": Quantity("Found (% of the sheet's trees)", digits=1),
    "extra_rate": Quantity("Extra (% of the scan's trees)", digits=1),
    "dbh_bias": _diameter("DBH bias, scan less sheet"),
    "dbh_rmse": _diameter("DBH RMSE"),
    "dbh_estimated_bias": _diameter("Estimated DBH bias, scan less sheet"),
    "dbh_estimated_rmse": _diameter("Estimated DBH RMSE"),
    "height_bias": Quantity("Height bias, scan less sheet (m)", digits=2),
    "height_rmse": Quantity("Height RMSE (m)", digits=2),
    "shift_x": Quantity("Shift of the sheet in x (m)", digits=2),
    "shift_y": Quantity("Shift of the sheet in y (m)", digits=2),
    "turn": Quantity("Turn of the sheet (° clockwise)", digits=1),
    "residual": Quantity("Distance between paired trees (m)", digits=2),
    "field_stems": Quantity("Stems per hectare, sheet", digits=0),
    "field_basal_area": Quantity("Basal area (m²/ha), sheet", digits=1),
}
_FIELD_COUNTS = {
    "matched": Quantity("Matched", digits=0),
    "missed": Quantity("Missed", digits=0),
    "extra": Quantity("Extra", digits=0),
    "detection_rate": Quantity("Found (%)", digits=0),
}
FIELD_DBH_CLASSES: Columns = {"from_m": DIAMETER_CLASSES["from_m"], "to_m": DIAMETER_CLASSES["to_m"], **_FIELD_COUNTS}
FIELD_HEIGHT_CLASSES: Columns = {
    "from_m": Quantity("Height from (m)", digits=0),
    "to_m": Quantity("Height to (m)", digits=0),
    **_FIELD_COUNTS,
}
