"""The units that a user's table may state. Each has its spellings, of which messages use the first."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache

from .cells import plain_name

Units = Mapping[str, float]  # For each spelling, the factor to the unit that we compute in.

FOOT = 0.3048  # Metres.
INCH = 0.0254  # Metres.
ACRE = 0.40468564224  # Hectares.
_POUND = 0.45359237  # Kilograms.
# Signs that stand for a word, and letters that have no plain form in Unicode.
_SPELT_OUT = {"°": " deg ", "%": " percent ", "#": " no ", "ø": "o", "Ø": "o", "ß": "ss", "æ": "ae", "ł": "l"}


def spelt(factors: Mapping[str, float]) -> Units:
    """Makes units from spellings that are joined by bars, as in {"cm|centimetres": 0.01}."""
    return {spelling: factor for spellings, factor in factors.items() for spelling in spellings.split("|")}


NUMBER: Units = {"": 1}  # A plain number.
METRES = spelt(
    {
        "m|metre|metres|meter|meters|metros|metri|м": 1,
        "dm|decimetres|decimeters": 0.1,
        "cm|centimetre|centimetres|centimeter|centimeters|zentimeter|centimetros|см": 0.01,
        "mm|millimetre|millimetres|millimeter|millimeters|milimetros|мм": 0.001,
        "in|inch|inches": INCH,
        "ft|foot|feet": FOOT,
        "yd|yards": 3 * FOOT,
    }
)
DEGREES = spelt({"deg|degree|degrees|degres|grados|graus|360": 1, "gon|grad|grads|grades|gr|neugrad|400": 0.9})
SQUARE_METRES = spelt({"m²|sqm|qm": 1, "ha|hectares": 1e4, "ac|acre|acres": 1e4 * ACRE, "ft²|sqft": FOOT**2})
PER_HECTARE = spelt({"1/ha|ha|ha-1|n/ha|hectare|trees/ha|stems/ha": 1, "1/ac|ac|acre|trees/ac|trees/acre": 1 / ACRE})
SQUARE_METRES_PER_HECTARE = spelt(
    {"m²/ha|m2 ha-1|ha|m2|qm/ha": 1, "ft²/ac|ft2/acre|sqft/ac|sqft/acre|ac|acre|ft2": FOOT**2 / ACRE}
)
CUBIC_METRES_PER_HECTARE = spelt(
    {"m³/ha|m3 ha-1|ha|vfm/ha|fm/ha|m3sk/ha": 1, "ft³/ac|ft3/acre|cuft/ac|cuft/acre": FOOT**3 / ACRE}
)
TONNES_PER_HECTARE = spelt({"t/ha|t ha-1|Mg/ha|Mg ha-1|tonnes/ha": 1, "kg/ha|kg ha-1": 0.001, "kg/m²": 10})
KILOGRAMS_PER_CUBIC_METRE = spelt(
    {"kg/m³|kg m-3": 1, "g/cm³|g cm-3|g/cc|t/m3|Mg/m3|kg/dm3": 1000, "lb/ft³|lbs/ft3|lb/cuft": _POUND / FOOT**3}
)


@lru_cache(maxsize=4096)
def words_of(text: str) -> tuple[str, ...]:
    """The words of a heading or a unit in lower case, without accents: "Höhe (m)" gives "hohe" and "m"."""
    text = re.sub(r'"(?=[)\]]|$)', " in", re.sub(r"'(?=[)\]]|$)", " ft", text))
    letters = unicodedata.normalize("NFKD", text.translate(str.maketrans(_SPELT_OUT)))
    name = plain_name("".join(letter for letter in letters if not unicodedata.combining(letter)))
    return tuple(word for word in name.split("_") if word not in ("", "per"))


def unit_named(text: str, units: Units) -> str | None:
    """The usual spelling of the unit that a text names, or None if it is none of these."""
    letters = "".join(words_of(text))
    for spelling, factor in units.items():
        if letters and letters == "".join(words_of(spelling)):
            return next(usual for usual, same in units.items() if same == factor)
    return None


def usual_spellings(units: Units) -> list[str]:
    return list(dict.fromkeys(unit_named(spelling, units) or "" for spelling in units))
