"""The HTML building blocks of a page. Text is escaped here; arguments called `markup` are taken as they are."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from string import Template

from ..cloud.array_types import Table

CENTIMETRES = 100  # Per metre.


@dataclass(frozen=True)
class Quantity:
    """How a measure or a figure is shown."""

    title: str
    digits: int  # After the decimal point.
    factor: float = 1  # From the table's unit to the one that is shown.
    unit: str = ""  # Empty if the title holds it.

    def format(self, value: float) -> str:
        return format_number(self.factor * value, self.digits)


def read_asset(name: str) -> str:
    return (Path(__file__).parent / name).read_text(encoding="utf-8")


def escaped(text: str) -> str:
    # A file's name may hold bytes that are no characters.
    return escape(text.encode(errors="replace").decode())


def format_number(value: float, digits: int = 0, *, signed: bool = False) -> str:
    """Formats a number with commas between its thousands. A missing value becomes a dash."""
    if not math.isfinite(value):
        return "\N{EN DASH}"
    rounded = round(value, digits) + 0  # Adding 0 turns -0.0 into 0.0.
    sign = "+" if signed and rounded else ""
    return f"{rounded:{sign},.{digits}f}"


def turn_in_words(degrees_clockwise: float) -> str:
    """A turn, as in "3.0° clockwise". One that is missing or rounds to nothing has no direction."""
    if not math.isfinite(degrees_clockwise):
        return "no common turn"
    if round(degrees_clockwise, 1) == 0:
        return "no turn"
    direction = "anticlockwise" if degrees_clockwise < 0 else "clockwise"
    return f"{format_number(abs(degrees_clockwise), 1)}° {direction}"


def by_figure(figures: Table, column: str = "value") -> dict[str, float]:
    """Maps each figure's name to its entry in `column`."""
    return dict(zip(figures["figure"].tolist(), figures[column].tolist(), strict=True))


def figure_boxes(figures: Iterable[Sequence[str]], element_id: str = "") -> str:
    """Lays out a row of boxes. Each figure is a value, followed by lines that say what it is."""
    boxes = []
    for value, *lines in figures:
        caption = "".join(f"<span>{escaped(line)}</span>" for line in lines)
        boxes.append(f"<div><b>{escaped(value)}</b>{caption}</div>")
    attributes = f' id="{element_id}"' if element_id else ""
    return f'<div{attributes} class="figures">{"".join(boxes)}</div>'


def _table_row(tag: str, cells: Sequence[object]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escaped(str(cell))}</{tag}>" for cell in cells) + "</tr>"


def html_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    head = _table_row("th", headings)
    body = "".join(_table_row("td", row) for row in rows)
    return f'<div class="scroll"><table class="plain"><thead>{head}</thead><tbody>{body}</tbody></table></div>'


def card(title: str, *markup: str, remark: str = "") -> str:
    return f'<div class="card"><h2>{escaped(title)} <small>{escaped(remark)}</small></h2>{"".join(markup)}</div>'


def side_by_side(*markup: str) -> str:
    return f'<section class="pair">{"".join(markup)}</section>'


def notes_card(notes: Sequence[str]) -> str:
    if not notes:
        return ""
    items = "".join(f"<li>{escaped(note)}</li>" for note in notes)
    return f'<section id="notes" class="card"><h2>Before you trust these figures</h2><ul>{items}</ul></section>'


def plain_page(title: str, subject: str, footer: str, *markup: str) -> str:
    """Returns a whole page that has no script."""
    return Template(read_asset("plain.html")).substitute(
        title=escaped(title),
        subject=escaped(subject),
        footer=escaped(footer),
        body="\n".join(markup),
        style=read_asset("report.css"),
    )
