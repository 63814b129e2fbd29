"""Parts of a page that are written out as HTML. All text is escaped here."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from string import Template

from ..cloud.array_types import Table


def asset(name: str) -> str:
    return (Path(__file__).parent / name).read_text(encoding="utf-8")


def safe(text: str) -> str:
    """A file's name may hold bytes that are no characters."""
    return escape(text.encode(errors="replace").decode())


def number(value: float, digits: int = 0, signed: bool = False) -> str:
    return f"{round(value, digits) + 0:{'+' * signed},.{digits}f}" if math.isfinite(value) else "\N{EN DASH}"


def by_figure(figures: Table, column: str = "value") -> dict[str, float]:
    return dict(zip(figures["figure"].tolist(), figures[column].tolist(), strict=True))


def boxes(figures: Iterable[Sequence[str]], more: str = "") -> str:
    """Each has a value, and lines that say what it is."""
    parts = (
        f"<b>{safe(value)}</b>" + "".join(f"<span>{safe(own)}</span>" for own in lines) for value, *lines in figures
    )
    return f'<div{more} class="figures">' + "".join(f"<div>{part}</div>" for part in parts) + "</div>"


def grid(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{safe(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line("td", row) for row in rows)
    head = line("th", headings)
    return f'<div class="scroll"><table class="plain"><thead>{head}</thead><tbody>{body}</tbody></table></div>'


def card(title: str, remark: str, *markup: str) -> str:
    return f'<div class="card"><h2>{safe(title)} <small>{safe(remark)}</small></h2>{"".join(markup)}</div>'


def side_by_side(*markup: str) -> str:
    return f'<section class="pair">{"".join(markup)}</section>'


def notes_card(notes: Sequence[str]) -> str:
    items = "".join(f"<li>{safe(note)}</li>" for note in notes)
    return f'<section id="notes" class="card"><h2>Before you trust these figures</h2><ul>{items}</ul></section>' * bool(
        notes
    )


def plain_page(title: str, subject: str, footer: str, *markup: str) -> str:
    """One without a script."""
    texts = {"title": safe(title), "subject": safe(subject), "footer": safe(footer)}
    return Template(asset("plain.html")).substitute(texts, body="\n".join(markup), style=asset("report.css"))


def turn_in_words(clockwise: float) -> str:
    return f"{number(abs(clockwise), 1)}° {'anti' * bool(clockwise < 0)}clockwise"
