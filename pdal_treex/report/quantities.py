"""How a page shows each of a stand's figures."""

from __future__ import annotations

from .markup import CENTIMETRES, Quantity

MARGINS = "± is the 95 % interval."
# A headline gives the value, the unit and then the title, as in "412 stems per hectare".
FIGURES = {
    "stems": Quantity("per hectare", unit="stems", digits=0),
    "trees_seen": Quantity("seen per hectare", unit="trees", digits=0),
    "basal_area": Quantity("basal area", unit="m²/ha", digits=1),
    "stem_volume": Quantity("stem volume", unit="m³/ha", digits=0),
    "merchantable_volume": Quantity("merchantable volume", unit="m³/ha", digits=0),
    "biomass": Quantity("biomass", unit="t/ha", digits=0),
    "carbon": Quantity("carbon", unit="t/ha", digits=0),
    "quadratic_mean_dbh": Quantity("quadratic mean DBH", unit="cm", digits=1, factor=CENTIMETRES),
    "mean_height": Quantity("mean height", unit="m", digits=1),
    "top_height": Quantity("top height", unit="m", digits=1),
    "canopy_cover": Quantity("canopy cover", unit="%", digits=0),
}


def column_heading(name: str) -> str:
    figure = FIGURES[name]
    if figure.title.endswith("per hectare"):
        return f"{figure.unit.capitalize()} {figure.title}"
    return f"{figure.title[0].upper()}{figure.title[1:]} ({figure.unit})"
