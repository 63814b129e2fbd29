"""How a setting is declared, and how a user's value for it is read and checked."""

from __future__ import annotations

import dataclasses
import json
import numbers
import os
from dataclasses import dataclass
from typing import Any

from .errors import SettingError, suggestion

# Other settings, each with the values under which this one has an effect.
Needs = tuple[tuple[str, tuple[Any, ...]], ...]
Numbers = tuple[int, ...]
Place = tuple[float, float]
_LENGTHS = {"tuple": 3, "Place": 2}


@dataclass(frozen=True)
class Option:
    meaning: str
    low: float = 0
    high: float = 0
    choices: tuple[str, ...] = ()
    needs: Needs = ()

    def allowed(self, kind: str) -> str:
        """What a setting with the annotation `kind` can be, in words."""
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
        }[_base(kind)]
        return f"{words}, or null" if kind.endswith("None") else words

    def read(self, name: str, kind: str, given: Any) -> Any:
        """`given` as a value of this setting. Text is read as JSON, as it comes from a command line."""
        value = _from_text(given) if isinstance(given, str) and not self.choices else given
        base = _base(kind)
        if value is None and kind.endswith("None"):
            return None
        if base == "str" and not self.choices and isinstance(given, str | os.PathLike) and os.fspath(given):
            return os.fspath(given)
        if (base == "bool" and isinstance(value, bool)) or (isinstance(value, str) and value in self.choices):
            return value
        if base == "Numbers" and isinstance(value, list | tuple):
            if all(_is_number(part) and self.low <= part <= self.high and part == int(part) for part in value):
                return tuple(sorted(set(map(int, value))))
        elif isinstance(value, list | tuple) and len(value) == _LENGTHS.get(base):
            if all(_is_number(part) and abs(part) < 1e9 for part in value):
                return tuple(map(float, value))
        elif _is_number(value) and self.low <= value <= self.high:
            if base == "float":
                return float(value)
            if base == "int" and value == int(value):
                return int(value)
        hint = f" {suggestion(given, self.choices)}" if self.choices and isinstance(given, str) else ""
        raise SettingError(f"{name} can't be {given!r}: it must be {self.allowed(kind)}. ({self.meaning}){hint}")


def option(
    default: Any, meaning: str, low: float = 0, high: float = 0, choices: tuple[str, ...] = (), needs: Needs = ()
) -> Any:
    return dataclasses.field(default=default, metadata={"option": Option(meaning, low, high, choices, needs)})


def _base(kind: str) -> str:
    return kind.split(" | ")[0].split("[")[0]


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _from_text(text: str) -> Any:
    try:
        return json.loads(text.lower().replace("none", "null"))
    except ValueError:
        return text
