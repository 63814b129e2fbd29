"""The boxes that hold a page's main figures. A figure without a value shows no number and no unit, but its reason."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from .markup import Quantity, escaped, format_number


@dataclass(frozen=True)
class Headline:
    quantity: Quantity
    value: float
    lines: Sequence[str] = ()  # Its interval and what it rests on. They are shown only with a value.
    why_empty: str = ""  # A sentence. A headline that has neither a value nor this is left out.

    @classmethod
    def count(cls, title: str, count: float, *lines: str) -> Headline:
        return cls(Quantity(title, digits=0), count, lines)


def headline_boxes(headlines: Sequence[Headline], element_id: str = "") -> str:
    """Lays out the boxes. The figures that are empty for one reason share a box at the end."""
    boxes = []
    titles_by_reason = defaultdict(list)
    for headline in headlines:
        if math.isfinite(headline.value):
            boxes.append(_box(headline))
        elif headline.why_empty:
            titles_by_reason[headline.why_empty].append(headline.quantity.title)
    for reason, titles in titles_by_reason.items():
        boxes.append(
            f'<div class="empty"><h3>{escaped(_joined(titles))}</h3><span>Not known. {escaped(reason)}</span></div>'
        )
    attributes = f' id="{element_id}"' if element_id else ""
    return f'<div{attributes} class="figures">{"".join(boxes)}</div>'


def _box(headline: Headline) -> str:
    quantity = headline.quantity
    value = f"<b>{quantity.format(headline.value)}</b> {escaped(quantity.unit)}"
    lines = "".join(f"<span>{escaped(line)}</span>" for line in headline.lines if line)
    return f"<div><h3>{escaped(quantity.title)}</h3>{value}{lines}</div>"


def _joined(titles: Sequence[str]) -> str:
    """Joins titles into one phrase, as in "Stems, basal area and DBH error"."""
    first, *others = titles
    others = [title if title[:2].isupper() else title[0].lower() + title[1:] for title in others]
    return f"{', '.join([first, *others[:-1]])} and {others[-1]}" if others else first


def shift_headline(title: str, metres: float, degrees_clockwise: float) -> Headline:
    """How far one list of trees was moved to fit another. There is no box if it stayed, or if each plot has its own."""
    direction = "anticlockwise" if degrees_clockwise < 0 else "clockwise"
    has_turn = abs(round(degrees_clockwise, 1)) > 0
    turn = f"and turned by {format_number(abs(degrees_clockwise), 1)}° {direction}" if has_turn else "and not turned"
    has_moved = has_turn or round(metres, 2) > 0
    return Headline(Quantity(title, digits=2, unit="m"), metres if has_moved else math.nan, [turn])


def distance_headline(metres: float, pairs: str) -> Headline:
    """How far apart the two places of a paired tree are."""
    return Headline(Quantity("Gap between pairs", digits=2, unit="m"), metres, [f"root mean square of {pairs}"])
