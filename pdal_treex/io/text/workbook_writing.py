"""Writes an Excel workbook, whose tabs are tables or pages of text and charts. It holds no formulas."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...cloud.arrays import Array
from .inventory_tabs import CHART_DATA
from .workbook_charts import BarChart, drawn

GENERAL = "General"  # The number format that shows a value as it is.
_TEXT = "@"
_CSV_DIGITS = 3
_MOST_DIGITS = 7
_EXACT_BELOW = 10**15  # Excel rounds larger whole numbers, so they are written as text.
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_ROWS_AT_ONCE = 5_000  # As Python objects, rows take many times their memory.
_ACCENT = "2F6B4A"
_GREY = "5D6B63"
_LINE_HEIGHT = 15  # Points.
_LINES_IN_A_ROW = 20  # A row can be no higher than 409 points.
_CHART_ROWS = 14
_ROWS_FOR_WIDTH = 500  # A column is made wide enough for this many rows, from all over the table.
# Widths are in characters.
_WIDEST_COLUMN = 50
_HEADING_LINE = 12
_CHART_DATA_WIDTHS = (40, 24, 18, 18)
_PADDING = 3  # It leaves room for a filter's button.
_UPRIGHT_WIDTH = 125  # Of a printed page, at about three quarters of full size.
_PRINTED_WIDTH = 175  # The same for a page that lies on its side.


@dataclass(frozen=True)
class Look:
    size: int = 11  # Points.
    is_bold: bool = False
    colour: str | None = None
    fill: str | None = None
    side: str | None = None  # "left", "center" or "right". With None, text goes left and numbers right.
    wraps: bool = False


PLAIN = Look()
STRONG = Look(is_bold=True)
REMARK = Look(colour=_GREY)
HEADING = Look(is_bold=True, colour="FFFFFF", fill=_ACCENT, side="center", wraps=True)  # Of a column.
SECTION = Look(13, is_bold=True, colour=_ACCENT)
TITLE = Look(18, is_bold=True, colour=_ACCENT)


@dataclass(frozen=True)
class Column:
    heading: str
    values: Array
    number_format: str = GENERAL
    factor: float = 1  # From the values' unit to the heading's.


@dataclass(frozen=True)
class TableTab:
    """A table with filters. Its headings and its first column stay in view, and columns without a value are hidden."""

    title: str
    columns: Sequence[Column]
    remark: str = ""  # It stands under the rows.


@dataclass(frozen=True)
class Cell:
    value: str | float
    look: Look = PLAIN
    number_format: str = GENERAL
    factor: float = 1
    fills_row: bool = False  # It is a row's last cell, and its text wraps within the rest of the page's width.
    link: str = ""  # The title of the tab to which it leads.


Line = Sequence[Cell] | BarChart


@dataclass(frozen=True)
class PageTab:
    """Rows of cells, and charts. Charts that follow each other stand side by side, in pairs."""

    title: str
    widths: Sequence[int]
    lines: Sequence[Line]


def write_workbook(path: Path, tabs: Sequence[TableTab | PageTab]) -> None:
    """Writes the tabs, and one more for the charts' numbers, so that sorting or filtering a table changes no chart."""
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    book.properties.creator = "pdal_treex"
    chart_rows: list[list[Cell]] = []
    for tab in tabs:
        worksheet = book.create_sheet(tab.title)
        if isinstance(tab, TableTab):
            _write_table(worksheet, tab)
        else:
            _write_page(worksheet, tab, chart_rows)
    if chart_rows:
        _write_page(book.create_sheet(CHART_DATA), PageTab(CHART_DATA, _CHART_DATA_WIDTHS, chart_rows), [])
    with path.open("wb") as file:
        book.save(file)


def _write_table(worksheet: Any, tab: TableTab) -> None:
    from openpyxl.utils import get_column_letter

    columns = tab.columns
    row_count = len(columns[0].values)
    printed_width = 0
    heading_lines = 1
    for number, column in enumerate(columns, 1):
        width = _width_of(column)
        dimensions = worksheet.column_dimensions[get_column_letter(number)]
        dimensions.width = width + _PADDING
        dimensions.hidden = row_count > 0 and _is_empty(column.values)
        if not dimensions.hidden:
            printed_width += width + _PADDING
            heading_lines = max(heading_lines, len(textwrap.wrap(column.heading, width)))
    worksheet.row_dimensions[1].height = _LINE_HEIGHT * (heading_lines + 1)  # The last line is for the buttons.
    worksheet.freeze_panes = "B2"
    worksheet.auto_filter.ref = f"A1:{get_column_letter(len(columns))}{row_count + 1}"
    worksheet.print_title_rows = "1:1"
    worksheet.print_title_cols = "A:A"
    worksheet.print_options.gridLines = True
    orientation = "portrait" if printed_width <= _UPRIGHT_WIDTH else "landscape"
    _set_up_print(worksheet, orientation, pages_across=math.ceil(printed_width / _PRINTED_WIDTH))

    worksheet.append([_written(worksheet, Cell(column.heading, HEADING)) for column in columns])
    _append_rows(worksheet, columns)
    if tab.remark:
        worksheet.append([_written(worksheet, Cell(tab.remark))])


def _append_rows(worksheet: Any, columns: Sequence[Column]) -> None:
    """A row is written out at once, so one formatted cell serves all rows of a column."""
    from openpyxl.styles import Alignment

    cells = []
    for column in columns:
        is_text = column.values.dtype.kind in "Ub"
        cell = _written(worksheet, Cell(0, number_format=_TEXT if is_text else column.number_format))
        if is_text:
            cell.alignment = Alignment("left", "top", indent=1)  # Clear of the number before it.
        cells.append(cell)
    factors = [column.factor for column in columns]
    for start in range(0, len(columns[0].values), _ROWS_AT_ONCE):
        values = [column.values[start : start + _ROWS_AT_ONCE].tolist() for column in columns]
        for row in zip(*values, strict=True):
            worksheet.append(list(map(_filled, cells, row, factors)))


def _is_empty(values: Array) -> bool:
    return bool((values != values).all() if values.dtype.kind == "f" else all(value == "" for value in values))


def _width_of(column: Column) -> int:
    _, _, decimals = column.number_format.partition(".")
    lengths = [len(line) for line in textwrap.wrap(column.heading, _HEADING_LINE, break_long_words=False)]
    for value in column.values[:: 1 + len(column.values) // _ROWS_FOR_WIDTH].tolist():
        stored = _stored(value, column.factor)
        is_formatted = isinstance(stored, int | float) and column.number_format != GENERAL
        lengths.append(len(f"{stored:,.{len(decimals)}f}" if is_formatted else str(stored)))
    return min(max(lengths, default=1), _WIDEST_COLUMN)


def _write_page(worksheet: Any, tab: PageTab, chart_rows: list[list[Cell]]) -> None:
    """Adds the numbers of the page's charts to `chart_rows`."""
    from openpyxl.utils import get_column_letter

    for number, width in enumerate(tab.widths, 1):
        worksheet.column_dimensions[get_column_letter(number)].width = width
    worksheet.sheet_view.showGridLines = False
    _set_up_print(worksheet, "portrait", pages_across=1)

    rows: list[Sequence[Cell]] = []
    has_free_half = False
    for line in tab.lines:
        if not isinstance(line, BarChart):
            rows += _split_if_too_high(line, tab.widths)
            has_free_half = False
            continue
        if not has_free_half:
            rows += [[]] * _CHART_ROWS
        chart = drawn(line, CHART_DATA, first_row=len(chart_rows) + 1, clean=_as_text)
        chart.anchor = _half_of(tab.widths, len(rows) - _CHART_ROWS, is_right=has_free_half)
        worksheet.add_chart(chart)
        chart_rows += [*_numbers_of(line), []]
        has_free_half = not has_free_half

    for number, row in enumerate(rows, 1):
        if row and row[-1].fills_row:
            worksheet.merged_cells.add(
                f"{get_column_letter(len(row))}{number}:{get_column_letter(len(tab.widths))}{number}"
            )
            # A spreadsheet doesn't fit a row to merged cells by itself.
            worksheet.row_dimensions[number].height = _LINE_HEIGHT * max(len(_wrapped(row, tab.widths)), 1)
        elif row:
            worksheet.row_dimensions[number].height = _LINE_HEIGHT * row[0].look.size / PLAIN.size
        worksheet.append([_written(worksheet, cell) for cell in row])


def _numbers_of(chart: BarChart) -> list[list[Cell]]:
    headings, *rows = chart.rows
    cells = [[Cell(value, number_format="#,##0.0") for value in row] for row in rows]
    return [[Cell(heading, HEADING) for heading in headings], *cells]


def _wrapped(row: Sequence[Cell], widths: Sequence[int]) -> list[str]:
    """The lines of the cell that fills the row."""
    return textwrap.wrap(str(row[-1].value), sum(widths[len(row) - 1 :]), break_on_hyphens=False)


def _split_if_too_high(row: Sequence[Cell], widths: Sequence[int]) -> list[Sequence[Cell]]:
    lines = _wrapped(row, widths) if row and row[-1].fills_row else []
    if len(lines) <= _LINES_IN_A_ROW:
        return [row]
    rows: list[Sequence[Cell]] = []
    for start in range(0, len(lines), _LINES_IN_A_ROW):
        before = [Cell("")] * (len(row) - 1) if rows else row[:-1]
        rows.append([*before, Cell(" ".join(lines[start : start + _LINES_IN_A_ROW]), row[-1].look, fills_row=True)])
    return rows


def _half_of(widths: Sequence[int], rows_above: int, is_right: bool) -> Any:
    """A chart's anchor. The halves meet at the border of columns that is nearest to the page's middle."""
    from openpyxl.drawing.spreadsheet_drawing import AnchorMarker, TwoCellAnchor

    middle = min(range(len(widths)), key=lambda count: abs(sum(widths[:count]) - sum(widths[count:])))
    left, right = (middle, len(widths)) if is_right else (0, middle)
    return TwoCellAnchor(
        _from=AnchorMarker(col=left, row=rows_above), to=AnchorMarker(col=right, row=rows_above + _CHART_ROWS)
    )


def _set_up_print(worksheet: Any, orientation: str, pages_across: int) -> None:
    worksheet.page_setup.orientation = orientation
    worksheet.sheet_properties.pageSetUpPr.fitToPage = True
    worksheet.page_setup.fitToWidth = pages_across
    worksheet.page_setup.fitToHeight = 0  # As many pages down as it needs.
    worksheet.page_setup.pageOrder = "overThenDown"
    margins = worksheet.page_margins  # Inches.
    margins.left = margins.right = margins.top = 0.5
    margins.bottom = 0.7
    margins.footer = 0.3
    worksheet.oddFooter.left.text = "&A"  # The tab's title.
    worksheet.oddFooter.right.text = "Page &P of &N"


def _written(worksheet: Any, cell: Cell) -> Any:
    """The cell as openpyxl takes it."""
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font, PatternFill
    from openpyxl.worksheet.hyperlink import Hyperlink

    written = WriteOnlyCell(worksheet)
    _filled(written, cell.value, cell.factor)
    look = cell.look
    written.font = Font("Calibri", look.size, b=look.is_bold, color=look.colour)
    written.number_format = cell.number_format
    written.alignment = Alignment(look.side, "top", wrap_text=look.wraps or cell.fills_row)
    if look.fill:
        written.fill = PatternFill("solid", fgColor=look.fill)
    if cell.link:
        written.hyperlink = Hyperlink(ref="", location=f"'{cell.link}'!A1")
        written.font = Font("Calibri", look.size, color=_ACCENT, underline="single")
    return written


def _filled(cell: Any, value: Any, factor: float) -> Any:
    """Puts the value into openpyxl's cell, and returns that. It returns None for an empty value."""
    stored = _stored(value, factor)
    if stored == "":
        return None
    cell.value = stored
    if isinstance(stored, str):
        cell.data_type = "s"  # Even if it looks like a formula or an error.
    return cell


def _stored(value: Any, factor: float) -> str | float:
    """Numbers have the digits of our CSV files, so that the two agree. A missing one is an empty text."""
    if isinstance(value, float):
        if not math.isfinite(value):
            return ""
        # The product may end in a rounding error. Adding 0 turns -0.0 into 0.0.
        return round(factor * round(value, _CSV_DIGITS), _MOST_DIGITS) + 0
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int) and abs(value) < _EXACT_BELOW:
        return value
    return _as_text(str(value))


def _as_text(text: str) -> str:
    """A user's text may hold control characters, and a file's name bytes that are no characters."""
    return _NOT_IN_XML.sub("\ufffd", text)
