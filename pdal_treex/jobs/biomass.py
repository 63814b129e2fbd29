"""The biomass of trees whose DBH and height are known."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..cloud.arrays import Array
from ..errors import InputError, SettingError
from ..io.given import as_it_is, takes
from ..io.given.tables import TableLike, table_file
from ..io.text.equations import read_equations
from ..system.notes import tell

# Metres. No tree is larger, so a larger number is in another unit.
_THICKEST = 12
_TALLEST = 130


@takes(dbh_m=as_it_is, height_m=as_it_is, species=as_it_is, densities=table_file, equations=table_file)
def tree_biomass(
    dbh_m: ArrayLike,
    height_m: ArrayLike,
    species: ArrayLike | None = None,
    *,
    latitude: float | None = None,
    densities: TableLike | None = None,
    equations: TableLike | None = None,
) -> Any:
    """Gives the dry biomass above the ground of whole trees, as an inventory of them would.

    The trees of one call are taken as one stand. A tree without a species gets the mix of the others.

    Args:
        dbh_m: The diameter at breast height in metres, as a number or an array.
        height_m: The height in metres, as a number or an array.
        species: A name, a code, `conifer`, `broadleaf`, `tropical` or nothing, for all trees or for each.
        latitude: The stand's latitude in degrees. If the species don't tell, it decides whether the stand is tropical.
        densities: A table of your own wood densities or codes, with the columns species, density_kg_m3 and code.
        equations: A table with the coefficients of your own equations.

    Returns:
        The kilograms of each tree, as a number or an array. A tree whose DBH or height is NaN gets NaN.
    """
    dbh = _metres("dbh_m", dbh_m, _THICKEST)
    heights = _metres("height_m", height_m, _TALLEST)
    names = np.vectorize(_name_of, otypes=[object])(np.asarray(species, dtype=object))
    if latitude is not None and not (isinstance(latitude, Real) and -90 <= latitude <= 90):
        raise SettingError(f"latitude can't be {latitude!r}. Give degrees from -90 to 90.")
    try:
        dbh, heights, names = np.broadcast_arrays(dbh, heights, names)
    except ValueError:
        raise InputError(
            f"dbh_m, height_m and species have the shapes {dbh.shape}, {heights.shape} and {names.shape}. "
            "Give one value for each tree, or one for all."
        ) from None

    biomass = read_equations(densities, equations).biomass(dbh.ravel(), heights.ravel(), names.ravel(), None, latitude)
    tell(biomass.notes)
    return biomass.values.reshape(dbh.shape) if dbh.ndim else float(biomass.values[0])


def _metres(name: str, values: ArrayLike, most: float) -> Array:
    try:
        metres = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} holds something that isn't a number. Give metres, and NaN for none.") from None
    wrong = metres[(metres < 0) | (metres > most)]
    if wrong.size:
        raise InputError(f"{name} holds {wrong[0]:g}, and a tree's is from 0 to {most} m. Give it in metres.")
    return metres


def _name_of(species: object) -> str:
    """A table's empty cell may come as None or NaN, and its code 12 as 12.0."""
    if isinstance(species, float):
        return "" if np.isnan(species) else f"{species:.15g}"
    if type(species).__name__ == "NAType":  # pandas' mark for a missing text.
        return ""
    if isinstance(species, bytes):
        return species.decode(errors="replace")
    return "" if species is None else str(species)
