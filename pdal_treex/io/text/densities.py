"""Reads a table of wood densities by species."""

from __future__ import annotations

import re
from pathlib import Path

from ...errors import InputError
from ...stand import biomass
from ...stand.biomass import OTHER, Densities, species_key
from ...system.addresses import PathLike, local_path
from .reading import open_table

SHIPPED = Path(biomass.__file__).with_name("wood_densities.csv")
_LIGHTEST = 80  # Kilograms per cubic metre. A lower density is taken for a mistake.
_HEAVIEST = 1500  # Kilograms per cubic metre. A higher density is taken for a mistake.


def read_densities(source: PathLike | None) -> Densities:
    """Reads the user's table, or else ours. If theirs has no row for other species, it gets that of ours."""
    shipped = _densities_in(SHIPPED)
    if source is None:
        return Densities("The shipped table", shipped)
    path = local_path(source)
    return Densities(path.name, {OTHER: shipped[OTHER]} | _densities_in(path))


def _densities_in(path: Path) -> dict[str, float]:
    table = open_table(path, least_numbers=1)
    names = table.plain_names
    density_names = [name for name in names if re.search("density|^wd$", name)]
    if names.count("species") != 1 or len(density_names) != 1:
        raise InputError(f"{path} needs one column each for species and density. Add the header: species,density_kg_m3")
    species_column = names.index("species")
    density_column = names.index(density_names[0])

    densities: dict[str, float] = {}
    for row in table.rows():
        density = table.number_at(row, density_column, names[density_column])
        if density < _HEAVIEST / 1000:  # It is in grams per cubic centimetre.
            density *= 1000
        species = row.text_at(species_column)
        key = species_key(species)
        if not (key and _LIGHTEST <= density <= _HEAVIEST):
            raise table.fault(
                row,
                f"it needs a species, and a density from {_LIGHTEST} to {_HEAVIEST} kg/m³ or the same in g/cm³. "
                "Mend the row, or delete it.",
            )
        if densities.setdefault(key, density) != density:
            raise table.fault(row, f"{species} has another density further up. Keep one.")
    return densities
