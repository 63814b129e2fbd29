"""Reads the user's equations for biomass and stem volume. They are coefficients only: no text is run as code."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from math import isnan
from pathlib import Path

import numpy as np

from ...errors import InputError, suggestion
from ...inventory.volumes import cylinders
from ...stand.equations import Equations
from ...stand.equations.forms import BIOMASS, FORMS, STEM_VOLUME, USUAL_PER_CYLINDER, Equation, Part
from ...stand.equations.user_rows import BySpecies
from ...stand.taxa import species_key
from ...system.addresses import PathLike, local_path
from .headings import Column
from .reading import UserTables
from .species_names import SPECIES_COLUMNS, species_in
from .species_tables import read_species_table
from .typed_tables import TypedTable
from .units import FOOT, METRES, NUMBER, Units, spelt, unit_named, usual_spellings

_LETTERS = "abcdef"
_RESULT_UNITS = {
    BIOMASS: spelt({"kg": 1, "t|Mg|tonnes": 1000, "g": 0.001, "lb|lbs": 0.45359237}),
    STEM_VOLUME: spelt({"m³": 1, "dm³|l|litres|liters": 0.001, "ft³|cuft": FOOT**3}),
}
_COLUMNS = (
    *SPECIES_COLUMNS,
    Column("form", "form|equationform", is_required=True),
    Column("dbh_unit", "(dbh|d|diameter)units?", is_required=True),
    Column("height_unit", "(height|h)units?"),
    Column("unit", "(result|output)?units?", is_required=True),
    Column("part", "part|component|compartment"),
    Column("factor", "(correction)?factor|cf", NUMBER, limits=(1e-9, 1e9)),
    Column("error", "error(pct|percent)?", NUMBER, limits=(1, 100)),
    *(Column(letter, letter, NUMBER) for letter in _LETTERS),
)
_USUAL_ERROR = 15  # Per cent, for an equation that states none: a little less than ours, as it was made for the region.
_SCATTER = 0.15  # The relative error of one tree.
# Ordinary trees, on which each equation is tried. Metres.
_TRIAL_DBH = np.array([0.2, 0.3, 0.45])
_TRIAL_HEIGHTS = np.array([16.0, 22.0, 28.0])


def read_equations(
    densities: PathLike | None = None, equations: PathLike | None = None, tables: UserTables | None = None
) -> Equations:
    """Our equations, with the user's tables of --densities and --equations where they are given."""
    tables = tables or UserTables()
    densities_path = None if densities is None else local_path(densities)
    equations_path = None if equations is None else local_path(equations)
    codes, by_species = read_species_table(densities_path, tables) if densities_path else ({}, {})
    by_quantity = _equations_in(equations_path, tables) if equations_path else {}
    return Equations(
        codes=codes,
        densities=BySpecies(by_species, codes),
        for_biomass=BySpecies(by_quantity.get(BIOMASS, {}), codes),
        for_volume=BySpecies(by_quantity.get(STEM_VOLUME, {}), codes),
        densities_table=densities_path.name if densities_path else "",
        equations_table=equations_path.name if equations_path else "",
    )


def _equations_in(path: Path, tables: UserTables) -> dict[str, dict[str, Equation]]:
    """For each quantity, the equations by `species_key`. A species' rows are the parts of one equation."""
    table = tables.read(path, _COLUMNS)
    if len(table) == 0:
        raise InputError(f"{path} has no equation. Add a row under its header, or leave --equations out.")
    species = species_in(table, is_required=True).tolist()
    texts = {name: table.texts(name).tolist() for name in ("form", "dbh_unit", "height_unit", "unit", "part")}
    numbers = {name: table.numbers(name).tolist() for name in (*_LETTERS, "factor", "error")}

    parts_by_row = {}
    rows_of: dict[tuple[str, str], dict[str, int]] = defaultdict(dict)  # For a quantity and a species, each part's row.
    for row, name in enumerate(species):
        if not species_key(name):
            raise table.fault(row, "it needs a species, a genus, conifer, broadleaf or other. Mend or delete the row.")
        row_texts = {column: cells[row] for column, cells in texts.items()}
        row_numbers = {column: cells[row] for column, cells in numbers.items() if not isnan(cells[row])}
        quantity, parts_by_row[row] = _part_in(table, row, row_texts, row_numbers)
        part_name = species_key(row_texts["part"])
        rows = rows_of[quantity, species_key(name)]
        if rows and (part_name in rows or {part_name, *rows} & {"", "total"}):
            raise table.fault(
                row,
                f"{name} has an equation for its {quantity} further up. Keep one. "
                "Rows that should be added up each need a name of their own in a column named part, and no total.",
            )
        rows[part_name] = row

    equations: dict[str, dict[str, Equation]] = defaultdict(dict)
    for (quantity, key), rows in rows_of.items():
        errors = [numbers["error"][row] for row in rows.values() if not isnan(numbers["error"][row])]
        parts = tuple(parts_by_row[row] for row in rows.values())
        equation = Equation(f"the equations of {path.name}", parts, max(errors, default=_USUAL_ERROR) / 100, _SCATTER)
        if absurdity := _absurdity(equation, quantity):
            raise table.fault(min(rows.values()), f"{absurdity} Check its form, its coefficients and its units.")
        equations[quantity][key] = equation
    return equations


def _part_in(table: TypedTable, row: int, texts: Mapping[str, str], numbers: Mapping[str, float]) -> tuple[str, Part]:
    """Returns the quantity that a row is for, which its unit tells, and its formula."""
    form_name = texts["form"].lower()
    if form_name not in FORMS:
        raise table.fault(row, f"there is no form '{texts['form']}'. {suggestion(form_name, FORMS)}")
    form = FORMS[form_name]
    coefficients = {letter: numbers[letter] for letter in _LETTERS if letter in numbers}
    if missing := [letter for letter in form.required if letter not in coefficients]:
        raise table.fault(row, f"the form {form_name} needs a number in the column {missing[0]}. Fill it in.")
    letters = {*form.required, *form.defaults}
    if spare := [letter for letter, value in coefficients.items() if value and letter not in letters]:
        raise table.fault(row, f"the form {form_name} has no coefficient {spare[0]}. Empty it, or choose another form.")

    quantity = next((quantity for quantity, units in _RESULT_UNITS.items() if unit_named(texts["unit"], units)), None)
    if quantity is None:
        choices = ", ".join(unit for units in _RESULT_UNITS.values() for unit in usual_spellings(units))
        raise table.fault(row, f"unit is '{texts['unit']}'. Choose from: {choices}.")
    dbh_unit = _factor_of(table, row, "dbh_unit", texts["dbh_unit"], METRES)
    usual_height_unit = "ft" if dbh_unit == METRES["in"] else "m"
    return quantity, Part(
        form=form_name,
        coefficients={letter: value for letter, value in coefficients.items() if letter in letters},
        factor=numbers.get("factor", 1) * _factor_of(table, row, "unit", texts["unit"], _RESULT_UNITS[quantity]),
        dbh_unit=dbh_unit,
        height_unit=_factor_of(table, row, "height_unit", texts["height_unit"] or usual_height_unit, METRES),
    )


def _factor_of(table: TypedTable, row: int, column: str, text: str, units: Units) -> float:
    unit = unit_named(text, units)
    if unit is None:
        raise table.fault(row, f"{column} is '{text}'. Choose from: {', '.join(usual_spellings(units))}.")
    return units[unit]


def _absurdity(equation: Equation, quantity: str) -> str:
    """A sentence on the first trial tree that gets what no such tree has. Empty if there is none."""
    unit = usual_spellings(_RESULT_UNITS[quantity])[0]
    values = equation(_TRIAL_DBH, _TRIAL_HEIGHTS)
    for dbh, height, value in zip(_TRIAL_DBH, _TRIAL_HEIGHTS, values, strict=True):
        least, most = np.array(USUAL_PER_CYLINDER[quantity]) * cylinders(dbh, height)
        if not least <= value <= most:
            return (
                f"the equation gives a tree of {100 * dbh:g} cm and {height:g} m a {quantity} of {value:.4g} {unit}, "
                f"and such trees have {least:.4g} to {most:.4g}."
            )
    return ""
