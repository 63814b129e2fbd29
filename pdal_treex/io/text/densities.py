"""Reads a table of wood densities by species."""

from __future__ import annotations

import re
from pathlib import Path

from ...errors import InputError
from ...stand import biomass
from ...stand.biomass import OTHER, Densities, species_key
from ...system.addresses import PathLike, local_path
from .delimited import Dialect, plain_name

SHIPPED = Path(biomass.__file__).with_name("wood_densities.csv")
_LIGHTEST, _HEAVIEST = 80, 1500  # Kilograms per cubic metre.


def read_densities(source: PathLike | None) -> Densities:
    """A user's table takes the place of ours, but for the row OTHER if it has none."""
    ours = _rows_of(SHIPPED)
    if source is None:
        return Densities("The shipped table", ours)
    return Densities((path := local_path(source)).name, {OTHER: ours[OTHER]} | _rows_of(path))


def _rows_of(path: Path) -> dict[str, float]:
    dialect, found = Dialect.of(path, 1), dict[str, float]()
    names = [plain_name(cell) for cell in dialect.header or ()]
    species, density = (
        [at for at, name in enumerate(names) if re.search(pattern, name)] for pattern in ("^species$", "density|^wd$")
    )
    if not len(species) == len(density) == 1:
        raise InputError(f"{path} needs one column each for species and density. Add the header: species,density_kg_m3")
    for line, text in dialect.data_lines(path):
        if (cells := dialect.split(text)) == dialect.header:
            continue
        value = dialect.number_at(path, line, cells, density[0], names[density[0]])
        value *= 1000 if value < _HEAVIEST / 1000 else 1  # From grams per cubic centimetre.
        if not (_LIGHTEST <= value <= _HEAVIEST and (key := species_key("".join(cells[species[0] :][:1])))):
            raise InputError(
                f"{path}, line {line}: it needs a species, and a density from {_LIGHTEST} to {_HEAVIEST} kg/m³ or the "
                "same in g/cm³. Mend the row, or delete it."
            )
        if found.setdefault(key, value) != value:
            raise InputError(f"{path}, line {line}: {cells[species[0]]} has another density further up. Keep one.")
    return found
