"""Reads what a user says of their species: which of ours their codes mean, and the density of their wood."""

from __future__ import annotations

from math import isnan
from pathlib import Path

from ...stand.taxa import identify, species_key
from .headings import Column
from .reading import UserTables, missing_column
from .species_names import SPECIES_COLUMNS, species_in
from .units import KILOGRAMS_PER_CUBIC_METRE

_CODE = Column("code", "(species|spp?|own)?(code|cd)|abbreviation|symbol|kurzel", takes_first=True)
_DENSITY = Column(
    "density",
    ("(wood|basic|basicwood|mean)?density|wd|wsg|(wood)?specificgravity", r"\w*(density|dichte|densite|densidad)\w*"),
    KILOGRAMS_PER_CUBIC_METRE,
    assumed=["kg/m³", "g/cm³"],
    limits=(80, 1500),  # No wood is lighter or heavier.
)


def read_species_table(path: Path, tables: UserTables) -> tuple[dict[str, str], dict[str, float]]:
    """Returns the species of each code, and the density of each code or species in kg/m³. Keys are a `species_key`."""
    table = tables.read(path, (*SPECIES_COLUMNS, _CODE, _DENSITY), suits=lambda names: len(names) > 1)
    all_species = species_in(table, is_required=True)
    if "density" not in table and "code" not in table:
        raise missing_column(path, table.header, "density")

    codes: dict[str, str] = {}
    densities: dict[str, float] = {}
    rows = zip(
        table.texts("code", as_written=True).tolist(),
        all_species.tolist(),
        table.numbers("density").tolist(),
        strict=True,
    )
    for row, (code, species, density) in enumerate(rows):
        key = species_key(code) or species_key(species)
        is_known = bool(identify(species).leaf_type)
        if not key or (isnan(density) and not (code and species)):
            raise table.fault(row, "it needs a species, and its density or its code. Mend or delete the row.")
        if isnan(density) and not is_known:
            raise table.fault(row, f"we don't know '{species}'. Write its scientific name, or conifer, or broadleaf.")
        if code and is_known and identify(codes.setdefault(key, species)).name != identify(species).name:
            raise table.fault(row, f"{code} is {codes[key]} further up. Keep one.")
        if isnan(density):
            continue
        if densities.setdefault(key, density) != density:
            raise table.fault(row, f"{code or species} has another density further up. Keep one.")
        if species and not is_known:  # No code leads to this name, so the sheet may have either.
            densities.setdefault(species_key(species), density)
    return codes, densities
