"""Classes, returns and the withheld flag among PDAL's dimensions. Its releases hand over the flag in three ways."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...cloud.arrays import Array

_FIRST_NEW_FORMAT = 6
_OLD_OVERLAP_CLASS = 12
_OLD_CLASS_BITS = 0b0001_1111  # In the old point formats, the class shares its byte with the flags.
_WITHHELD_IN_CLASS = 0b1000_0000
_WITHHELD_IN_FLAGS = 0b0100


@dataclass(frozen=True)
class Classes:
    """Each point's class, and whether it is withheld. Either is None if the dimensions don't tell."""

    numbers: Array | None
    withheld: Array | None

    @classmethod
    def of(cls, ins: dict[str, Array], metadata: Iterable[dict[str, Any]]) -> Classes:
        numbers = ins.get("Classification")
        has_flags = "ClassFlags" in ins
        if "Withheld" in ins:  # From PDAL 2.6, which reads the old formats' class 12 as class 0 with a flag.
            if numbers is not None and "Overlap" in ins and _is_old_format(list(metadata), has_flags=False):
                is_overlap = (numbers == 0) & (ins["Overlap"] != 0)
                numbers = np.where(is_overlap, _OLD_OVERLAP_CLASS, numbers)
            return cls(numbers, withheld=ins["Withheld"] != 0)
        if numbers is not None and _is_old_format(list(metadata), has_flags):
            return cls(numbers & _OLD_CLASS_BITS, withheld=(numbers & _WITHHELD_IN_CLASS) != 0)
        if has_flags:
            return cls(numbers, withheld=(ins["ClassFlags"] & _WITHHELD_IN_FLAGS) != 0)
        return cls(numbers, withheld=None)


def _is_old_format(metadata: list[dict[str, Any]], has_flags: bool) -> bool:
    """Whether the points came in a format whose flags are the top bits of the class. In the new, 130 is a class."""
    format_ids = [int(node["value"]) for node in metadata if node["name"] == "dataformat_id"]
    if format_ids:
        return min(format_ids) < _FIRST_NEW_FORMAT
    # An Entwine index names no format. Without a dimension for the flags, it has them in the class.
    return not has_flags and any(node["name"] == "readers.ept" for node in metadata)


def last_returns(ins: dict[str, Array]) -> Array | None:
    """Whether each point is its pulse's last return, or None if the returns aren't numbered."""
    if "ReturnNumber" not in ins or "NumberOfReturns" not in ins:
        return None
    return ins["ReturnNumber"] >= ins["NumberOfReturns"]
