"""Classes, returns and the withheld flag among PDAL's dimensions. Its releases hand over the flag in three ways."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...cloud.arrays import Array

_FIRST_NEW_FORMAT = 6
_OLD_OVERLAP_CLASS = 12
_CLASS_BITS, _FOLDED_WITHHELD, _FLAGS_WITHHELD = 0b0001_1111, 0b1000_0000, 0b0100


@dataclass(frozen=True)
class Classes:
    numbers: Array | None
    withheld: Array | None

    @classmethod
    def of(cls, ins: dict[str, Array], metadata: Iterable[dict[str, Any]]) -> Classes:
        numbers = ins.get("Classification")
        if "Withheld" in ins:  # From PDAL 2.6, which reads the old formats' class 12 as class 0 with a flag.
            if numbers is not None and "Overlap" in ins and _is_old_format(list(metadata), False):
                numbers = np.where((numbers == 0) & (ins["Overlap"] != 0), _OLD_OVERLAP_CLASS, numbers)
            return cls(numbers, ins["Withheld"] != 0)
        if numbers is not None and _is_old_format(list(metadata), "ClassFlags" in ins):
            return cls(numbers & _CLASS_BITS, numbers & _FOLDED_WITHHELD != 0)
        return cls(numbers, ins["ClassFlags"] & _FLAGS_WITHHELD != 0 if "ClassFlags" in ins else None)


def _is_old_format(metadata: list[dict[str, Any]], has_flags: bool) -> bool:
    """In the old point formats the flags are the top bits of the class. In the new, 130 is a class."""
    formats = [int(node["value"]) for node in metadata if node["name"] == "dataformat_id"]
    if formats:
        return min(formats) < _FIRST_NEW_FORMAT
    return not has_flags and any(node["name"] == "readers.ept" for node in metadata)


def last_returns(ins: dict[str, Array]) -> Array | None:
    return ins["ReturnNumber"] >= ins["NumberOfReturns"] if ins.keys() >= {"ReturnNumber", "NumberOfReturns"} else None
