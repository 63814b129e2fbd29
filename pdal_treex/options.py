"""How a setting is declared, and how a user's value for it is read and checked.

A setting's `kind` is the text of its type annotation, such as "float | None".
"""

from __future__ import annotations

import dataclasses
import json
import numbers
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .errors import SettingError, suggestion

# Kinds are told apart by name, so these two aliases mustn't be spelt out in a setting's annotation.
Numbers = tuple[int, ...]
Place = tuple[float, float]
_COORDINATE_COUNTS = {"tuple": 3, "Place": 2}  # The kinds that hold coordinates.
_LARGEST_COORDINATE = 1e9


@dataclass(frozen=True)
class Option:
    """What a setting means, and which values it takes."""

    meaning: str  # The help text.
    low: float = 0  # The least value of a number.
    high: float = 0  # The greatest value of a number.
    choices: tuple[str, ...] = ()
    # The names of other settings, each with the values under which this one has an effect.
    needs: tuple[tuple[str, tuple[Any, ...]], ...] = ()

    def allowed(self, kind: str) -> str:
        """Says in words what a setting of this kind can be."""
        if self.choices:
            return " or ".join(self.choices)
        words = {
            "bool": "true or false",
            "int": f"a whole number from {self.low:g} to {self.high:g}",
            "float": f"a number from {self.low:g} to {self.high:g}",
            "str": "the name of a file",
            "tuple": "[x, y, z]",
            "Place": "[x, y]",
            "Numbers": f"a list of whole numbers from {self.low:g} to {self.high:g}, such as [7, 18]",
        }[_type_name(kind)]
        return f"{words}, or null" if _may_be_none(kind) else words

    def read(self, name: str, kind: str, given: Any) -> Any:
        """Checks and converts the value that a user has `given`. Text is read as JSON, as from a command line."""
        is_text = isinstance(given, str)
        parsed = _from_text(given) if is_text and not self.choices else given
        if parsed is None and _may_be_none(kind):
            return None

        type_name = _type_name(kind)
        if self.choices:
            if is_text and given in self.choices:
                return given
        elif type_name == "str":
            # A file's name is taken as it is, even if it reads as JSON.
            if isinstance(given, str | os.PathLike) and os.fspath(given):
                return os.fspath(given)
        elif (value := self._converted(parsed, type_name)) is not None:
            return value

        message = f"{name} can't be {given!r}: it must be {self.allowed(kind)}. ({self.meaning})"
        if self.choices and is_text:
            message += f" {suggestion(given, self.choices)}"
        raise SettingError(message)

    def _converted(self, value: Any, type_name: str) -> Any:
        """Converts a flag, a number or a list to the named type. Returns None if this setting can't take the value."""
        is_list = isinstance(value, list | tuple)
        if type_name == "bool" and isinstance(value, bool):
            return value
        if type_name == "float" and self._is_in_range(value):
            return float(value)
        if type_name == "int" and self._is_whole_and_in_range(value):
            return int(value)
        if type_name == "Numbers" and is_list and all(map(self._is_whole_and_in_range, value)):
            return tuple(sorted(set(map(int, value))))
        if is_list and len(value) == _COORDINATE_COUNTS.get(type_name) and all(map(_is_coordinate, value)):
            return tuple(map(float, value))
        return None

    def _is_in_range(self, value: Any) -> bool:
        return _is_number(value) and self.low <= value <= self.high

    def _is_whole_and_in_range(self, value: Any) -> bool:
        return self._is_in_range(value) and value == int(value)


def option(
    default: Any,
    meaning: str,
    low: float = 0,
    high: float = 0,
    choices: tuple[str, ...] = (),
    needs: Mapping[str, tuple[Any, ...]] | None = None,
) -> Any:
    """Declares a setting: a dataclass field that has its `Option` in its metadata."""
    declaration = Option(meaning, low=low, high=high, choices=choices, needs=tuple((needs or {}).items()))
    return dataclasses.field(default=default, metadata={"option": declaration})


def _type_name(kind: str) -> str:
    """The bare name of a kind's type: "tuple[float, float, float] | None" gives "tuple"."""
    return kind.split(" | ")[0].split("[")[0]


def _may_be_none(kind: str) -> bool:
    return kind.endswith("None")


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _is_coordinate(value: Any) -> bool:
    return _is_number(value) and abs(value) < _LARGEST_COORDINATE


def _from_text(text: str) -> Any:
    """Reads JSON, in which Python's True, False and None count too. Any other text stays as it is."""
    try:
        return json.loads(text.lower().replace("none", "null"))
    except ValueError:
        return text
