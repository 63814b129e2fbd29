"""Notes are sentences that steps return. Only the job that the user has called tells them."""

from __future__ import annotations

import logging
from collections.abc import Iterable


def distinct(notes: Iterable[str]) -> list[str]:
    """Each note once, in their order."""
    return list(dict.fromkeys(notes))


def tell(notes: Iterable[str]) -> None:
    for note in distinct(notes):
        logging.getLogger("pdal_treex").warning(note)
