"""Reads a table of wood densities by species."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...stand import biomass
from ...stand.biomass import OTHER, Densities, species_key
from ...system.addresses import PathLike, local_path
from .headings import Column
from .reading import UserTables
from .species_names import SPECIES_COLUMNS, species_in
from .units import KILOGRAMS_PER_CUBIC_METRE

SHIPPED = Path(biomass.__file__).with_name("wood_densities.csv")
_DENSITY = Column(
    "density",
    ("(wood|basic|basicwood|mean)?density|wd|wsg|(wood)?specificgravity", r"\w*(density|dichte|densite|densidad)\w*"),
    KILOGRAMS_PER_CUBIC_METRE,
    assumed=["kg/m³", "g/cm³"],
    limits=(80, 1500),  # No wood is lighter or heavier.
    is_required=True,
)


def read_densities(source: PathLike | None, tables: UserTables | None = None) -> Densities:
    """Reads the user's table, or else ours. If theirs has no row for other species, it gets that of ours."""
    shipped = _densities_in(SHIPPED, UserTables())
    if source is None:
        return Densities("The shipped table", shipped)
    path = local_path(source)
    return Densities(path.name, {OTHER: shipped[OTHER]} | _densities_in(path, tables or UserTables()))


def _densities_in(path: Path, tables: UserTables) -> dict[str, float]:
    table = tables.read(path, (*SPECIES_COLUMNS, _DENSITY))
    species = species_in(table, is_required=True)
    values = table.numbers("density")
    table.refuse_any((species == "") | np.isnan(values), "it needs a species and a density. Mend or delete the row.")
    densities: dict[str, float] = {}
    for row, (name, density) in enumerate(zip(species.tolist(), values.tolist(), strict=True)):
        if densities.setdefault(species_key(name), density) != density:
            raise table.fault(row, f"{name} has another density further up. Keep one.")
    return densities
