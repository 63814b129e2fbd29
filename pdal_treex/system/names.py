"""The order in which people expect names: 1, 2, 10, and not 1, 10, 2."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence


def natural_key(name: str) -> tuple[object, ...]:
    """A key that sorts runs of digits as numbers, and letters without regard to their case and accents."""
    letters = unicodedata.normalize("NFKD", name.casefold())
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    pieces: list[object] = []
    for position, piece in enumerate(re.split(r"([0-9]+)", plain)):
        is_number = position % 2 == 1
        digits = piece.lstrip("0")
        pieces.append((len(digits), digits) if is_number else piece)
    return tuple(pieces), name


def natural_order(names: Sequence[str]) -> list[int]:
    """Returns the positions of the names in their natural order. Equal names keep their order."""
    keys = {name: natural_key(name) for name in set(names)}
    return sorted(range(len(names)), key=lambda position: keys[names[position]])
