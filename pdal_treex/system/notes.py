"""Notes are sentences that steps return. Only the job that the user has called tells them."""

from __future__ import annotations

import logging
from collections.abc import Iterable

_MOST_NAMES_LISTED = 20


def distinct(notes: Iterable[str]) -> list[str]:
    """Each note once, in their order."""
    return list(dict.fromkeys(notes))


def tell(notes: Iterable[str]) -> None:
    for note in distinct(notes):
        logging.getLogger("pdal_treex").warning(note)


def listing(names: Iterable[object]) -> str:
    """The names for a message, cut short if there are many."""
    texts = [str(name) for name in names]
    if len(texts) > _MOST_NAMES_LISTED:
        texts = [*texts[:_MOST_NAMES_LISTED], "..."]
    return ", ".join(texts)


def percent(share: float) -> str:
    """A share for a message, as in "27 %"."""
    return f"{100 * share:.0f} %"
