"""The HTML building blocks of a page. Text is escaped here; arguments called `markup` are taken as they are."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from string import Template

from ..cloud.array_types import Table

CENTIMETRES = 100  # Per metre.
DASH = "\N{EN DASH}"  # In a table's cell, for a missing value.
_LONG_TABLE = 14  # Rows. On a screen, a table of more scrolls within its card, under its headings.
_LONGEST_UNWRAPPED = 12  # Letters in a cell.
_LONGEST_LABEL = 20  # Letters of a name on a map or under a bar.


@dataclass(frozen=True)
class Quantity:
    """How a measure or a figure is shown."""

    title: str
    digits: int  # After the decimal point.
    factor: float = 1  # From the table's unit to the one that is shown.
    unit: str = ""  # Empty if the title holds it.
    is_signed: bool = False  # Whether a gain shows its plus sign.

    def format(self, value: float) -> str:
        return format_number(self.factor * value, self.digits, signed=self.is_signed)

    def with_margin(self, value: float, margin: float) -> str:
        """Formats a value as "41.4 ± 16.2". A margin that is missing or 0 is left out."""
        if not (math.isfinite(value) and margin > 0):
            return self.format(value)
        return f"{self.format(value)} ±\xa0{format_number(self.factor * margin, self.digits)}"

    def range(self, low: float, high: float) -> str:
        """Formats an interval as "34.1 to 41.5". One that is missing or has no width gives no text."""
        return f"{self.format(low)} to {self.format(high)}" if high > low else ""


@dataclass(frozen=True)
class Link:
    text: str
    target: str
    element_id: str = ""  # Other links may lead back here.

    def __str__(self) -> str:
        """Returns the markup."""
        element_id = f' id="{escaped(self.element_id)}"' if self.element_id else ""
        return f'<a{element_id} href="{escaped(self.target)}">{escaped(self.text)}</a>'


@dataclass(frozen=True)
class Chapter:
    """A part of a page that the list of contents leads to. One without markup is left out."""

    title: str
    element_id: str
    markup: str


def read_asset(name: str) -> str:
    return (Path(__file__).parent / name).read_text(encoding="utf-8")


def escaped(text: str) -> str:
    # A file's name may hold bytes that are no characters.
    return escape(text.encode(errors="replace").decode())


def shortened(name: str) -> str:
    """Cuts the middle out of a name that is too long for a label. Its end stays, as that often holds its number."""
    if len(name) <= _LONGEST_LABEL:
        return name
    kept = _LONGEST_LABEL // 2
    return f"{name[:kept].rstrip()}…{name[-kept:].lstrip()}"


def format_number(value: float, digits: int = 0, *, signed: bool = False) -> str:
    """Formats a number with commas between its thousands. A missing value becomes a dash."""
    if not math.isfinite(value):
        return DASH
    rounded = round(value, digits) + 0  # Adding 0 turns -0.0 into 0.0.
    sign = "+" if signed and rounded else ""
    return f"{rounded:{sign},.{digits}f}"


def names_by_ids(rows: Table, wordings: Mapping[str, str]) -> list[str]:
    """Names each row by the ids that it has. `wordings` has a text such as "tree {}" for each column of ids."""
    names = []
    for row in rows:
        parts = [wording.format(row[column]) for column, wording in wordings.items() if row[column]]
        names.append(", ".join(parts))
    return names


def counted(count: int, noun: str) -> str:
    """A count with its noun, as in "1 tree" and "1,200 trees"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def by_figure(figures: Table, column: str = "value") -> dict[str, float]:
    """Maps each figure's name to its entry in `column`."""
    return dict(zip(figures["figure"].tolist(), figures[column].tolist(), strict=True))


def _cell(content: object, is_words: bool) -> str:
    markup = str(content) if isinstance(content, Link) else escaped(str(content))
    if not is_words:
        return f"<td>{markup}</td>"
    text = content.text if isinstance(content, Link) else str(content)
    classes = "words wraps" if len(text) > _LONGEST_UNWRAPPED else "words"
    return f'<td class="{classes}">{markup}</td>'


def _table_row(cells: Sequence[object], are_words: Sequence[bool]) -> str:
    return f"<tr>{''.join(_cell(*pair) for pair in zip(cells, are_words, strict=True))}</tr>"


def _table_head(headings: Sequence[str], are_words: Sequence[bool], running_title: str) -> str:
    cells = []
    for heading, is_words in zip(headings, are_words, strict=True):
        attributes = ' class="words"' if is_words else ""
        cells.append(f"<th{attributes}><span>{escaped(heading)}</span></th>")
    title = f'<tr class="running"><th colspan="{len(cells)}">{escaped(running_title)}</th></tr>'
    return f"<thead>{title if running_title else ''}<tr>{''.join(cells)}</tr></thead>"


def html_table(
    headings: Sequence[str],
    rows: Iterable[Sequence[object]],
    *,
    words: Collection[str] = (),
    total: Sequence[object] = (),
    most_shown: int = _LONG_TABLE,
    running_title: str = "",
) -> str:
    """Lays out a table whose first column names the rows. A cell is a text, a number or a `Link`.

    The first column, and those under the headings in `words`, are set as text, and the others as numbers. On a screen,
    a table of over `most_shown` rows scrolls within its card. On paper, each page repeats the `running_title`.
    """
    are_words = [True, *(heading in words for heading in headings[1:])]
    lines = [_table_row(row, are_words) for row in rows]
    head = _table_head(headings, are_words, running_title)
    body = f"<tbody>{''.join(lines)}</tbody>"
    foot = f"<tfoot>{_table_row(total, are_words)}</tfoot>" if total else ""
    classes = "scroll long" if len(lines) > most_shown else "scroll"
    return f'<div class="{classes}"><table class="plain">{head}{body}{foot}</table></div>'


def table_of_columns(
    columns: Mapping[str, Sequence[object]], *, words: Collection[str] = (), running_title: str = ""
) -> str:
    """Lays out a table from its cells by heading. But for the first, a column without any value is left out."""
    first = next(iter(columns))
    shown = {heading: cells for heading, cells in columns.items() if heading == first or set(cells) - {"", DASH}}
    return html_table(list(shown), zip(*shown.values(), strict=True), words=words, running_title=running_title)


def small_print(*sentences: str | Link) -> str:
    """Joins texts and links into a paragraph that explains a table or a picture."""
    content = " ".join(str(part) if isinstance(part, Link) else escaped(part) for part in sentences if part)
    return f'<p class="small-print">{content}</p>' if content else ""


def on_screen(markup: str) -> str:
    """Keeps a hint off the paper."""
    return f'<div class="on-screen">{markup}</div>'


def card(title: str, *markup: str, remark: str = "") -> str:
    return f'<div class="card"><h2>{escaped(title)} <small>{escaped(remark)}</small></h2>{"".join(markup)}</div>'


def section(*markup: str) -> str:
    return f"<section>{''.join(markup)}</section>" if any(markup) else ""


def side_by_side(*markup: str) -> str:
    """Lays out two cards in a row. If there is only one, it gets the whole width."""
    cards = list(filter(None, markup))
    return f'<section class="pair">{"".join(cards)}</section>' if len(cards) > 1 else section(*cards)


def contents(chapters: Sequence[Chapter]) -> str:
    """Returns a link to each chapter."""
    return "".join(str(Link(chapter.title, f"#{chapter.element_id}")) for chapter in chapters if chapter.markup)


def chapters_html(chapters: Sequence[Chapter]) -> str:
    return "\n".join(f'<div id="{each.element_id}">{each.markup}</div>' for each in chapters if each.markup)


def notes_card(notes: Sequence[str]) -> str:
    if not notes:
        return ""
    items = "".join(f"<li>{escaped(note)}</li>" for note in notes)
    return f'<section class="card"><h2>Before you trust these figures</h2><ul>{items}</ul></section>'


def plain_page(title: str, subject: str, footer: str, chapters: Sequence[Chapter]) -> str:
    """Returns a whole page that has no script. The `footer` is markup too."""
    return Template(read_asset("plain.html")).substitute(
        title=escaped(title),
        subject=escaped(subject),
        footer=footer,
        contents=contents(chapters),
        body=chapters_html(chapters),
        style=read_asset("report.css"),
    )
