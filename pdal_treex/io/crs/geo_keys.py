"""GeoTIFF keys, as LAS files carry them. The stages read these too, so nothing here may import pyproj or laspy."""

from __future__ import annotations

import numpy as np

# The LAS records that hold the keys.
DIRECTORY = ("LASF_Projection", 34735)
DOUBLES = ("LASF_Projection", 34736)
TEXTS = ("LASF_Projection", 34737)

# Keys.
MODEL = 1024
GEOGRAPHIC_SYSTEM = 2048
PROJECTED_SYSTEM = 3072
PLAN_UNIT = 3076
VERTICAL_SYSTEM = 4096
HEIGHT_UNIT = 4099

# Values of the key MODEL.
PROJECTED = 1
GEOCENTRIC = 3

USER_DEFINED = 32767  # Stands in place of an EPSG code.
WKT_INSTEAD = 16  # The bit of a LAS header's global encoding that voids the keys.

_METRES_PER_UNIT = {
    9001: 1.0,
    9002: 0.3048,  # International foot
    9003: 1200 / 3937,  # US survey foot
    9005: 0.3047972654,  # Clarke's foot
    1025: 0.001,
    1033: 0.01,
}


def entries_of(directory: bytes) -> np.ndarray:
    """A row for each key: its number, the record that holds its value, its count of values, and their place there.

    Where the record is 0, the last column is the value itself.
    """
    row_count = len(directory) // 8
    rows = np.frombuffer(directory, "<u2", count=4 * row_count).reshape(-1, 4)
    if row_count == 0:
        return rows
    key_count = int(rows[0, 3])  # The first row is the directory's head.
    entries = rows[1 : 1 + key_count]
    is_padding = entries[:, 0] == 0
    return entries[~is_padding]


def codes_of(directory: bytes) -> dict[int, int]:
    """The values that stand in the directory itself, by key. A value of 0 says nothing, and is left out."""
    return {key: value for key, record, _, value in entries_of(directory).tolist() if record == 0 and value}


def unit_of(codes: dict[int, int], key: int) -> float | None:
    """The metres in the unit that a key names, or None if the key is missing or the unit unknown."""
    return _METRES_PER_UNIT.get(codes.get(key, 0))
