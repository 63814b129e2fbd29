"""Bar charts that Excel and LibreOffice draw themselves, from numbers in the workbook."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...cloud.arrays import Array

_GRID = "DDE3DE"
_TITLE_SIZE = 1100  # Hundredths of a point.
_LABEL_SIZE = 900


@dataclass(frozen=True)
class Bars:
    name: str
    values: Array
    colour: str  # As in "#2f6b4a".


@dataclass(frozen=True)
class BarChart:
    title: str
    x_title: str
    categories: Sequence[str]
    layers: Sequence[Bars]  # From the bottom up.
    limits: tuple[Array, Array] | None = None  # The low and the high ends of the intervals of a single layer.

    @property
    def rows(self) -> list[list[Any]]:
        """The chart's numbers under their headings, with a row for each category."""
        columns = {layer.name: layer.values for layer in self.layers}
        if self.limits:
            columns["Interval below"] = self.layers[0].values - self.limits[0]
            columns["Interval above"] = self.limits[1] - self.layers[0].values
        rows = zip(self.categories, *(values.tolist() for values in columns.values()), strict=True)
        return [[self.title, *columns], *map(list, rows)]


def drawn(chart: BarChart, tab: str, first_row: int, clean: Callable[[str], str]) -> Any:
    """Returns openpyxl's chart. Its `rows` stand in that tab from `first_row` on. `clean` makes a text fit for XML.

    The chart keeps a copy of its numbers too, as previews and Excel's protected view draw from that.
    """
    from openpyxl import chart as excel
    from openpyxl.chart.data_source import AxDataSource, NumData, NumDataSource, NumRef, NumVal, StrData, StrRef, StrVal
    from openpyxl.chart.error_bar import ErrorBars
    from openpyxl.chart.series import Series, SeriesLabel
    from openpyxl.chart.shapes import GraphicalProperties
    from openpyxl.utils import get_column_letter

    _, *rows = chart.rows

    def cells_in(column: int) -> str:
        letter = get_column_letter(column + 1)
        return f"'{tab}'!${letter}${first_row + 1}:${letter}${first_row + len(rows)}"

    def numbers_in(column: int) -> Any:
        points = [
            NumVal(index, v=round(row[column], 3)) for index, row in enumerate(rows) if math.isfinite(row[column])
        ]
        return NumDataSource(NumRef(cells_in(column), numCache=NumData(ptCount=len(rows), pt=points)))

    names = [StrVal(index, clean(name)) for index, name in enumerate(chart.categories)]
    categories = AxDataSource(strRef=StrRef(cells_in(0), strCache=StrData(len(names), names)))
    bars = excel.BarChart(grouping="stacked", overlap=100, gapWidth=40, varyColors=False)
    for number, layer in enumerate(chart.layers):
        series = Series(number, number, SeriesLabel(v=layer.name), cat=categories, val=numbers_in(number + 1))
        series.graphicalProperties = GraphicalProperties(solidFill=layer.colour.lstrip("#").upper())
        if chart.limits:
            series.errBars = ErrorBars(errValType="cust", noEndCap=False, minus=numbers_in(2), plus=numbers_in(3))
            series.errBars.spPr = _line("000000")
        bars.series.append(series)
    _label(bars, chart)
    return bars


def _label(bars: Any, chart: BarChart) -> None:
    from openpyxl.chart.text import RichText
    from openpyxl.drawing.text import Paragraph

    bars.roundedCorners = False
    bars.title = _title(chart.title, _TITLE_SIZE, is_bold=True)
    bars.x_axis.title = _title(chart.x_title, _LABEL_SIZE, is_bold=False)
    bars.x_axis.axPos = "b"
    for axis in (bars.x_axis, bars.y_axis):
        axis.delete = False  # Otherwise Excel leaves the axis out.
        axis.txPr = RichText(p=[Paragraph(_font(_LABEL_SIZE, is_bold=False), r=[])])
        axis.crosses = "autoZero"
        axis.tickLblPos = "nextTo"
    bars.y_axis.crossBetween = "between"
    bars.y_axis.scaling.min = 0
    if chart.limits:  # LibreOffice would end the axis at the bars, and cut off their intervals.
        bars.y_axis.scaling.max = _rounded_up(float(np.nanmax([chart.limits[1], chart.layers[0].values])))
    bars.y_axis.number_format = "General"
    bars.y_axis.majorGridlines.spPr = _line(_GRID)
    if len(chart.layers) > 1:
        bars.legend.position = "t"
        bars.legend.overlay = False
    else:
        bars.legend = None


def _rounded_up(value: float) -> float:
    step = 10 ** math.floor(math.log10(value)) / 2
    return step * math.ceil(value / step)


def _title(text: str, size: int, is_bold: bool) -> Any:
    from openpyxl.chart.text import RichText, Text
    from openpyxl.chart.title import Title
    from openpyxl.drawing.text import Paragraph, RegularTextRun

    font = _font(size, is_bold)
    paragraph = Paragraph(font, r=[RegularTextRun(font.defRPr, text)])
    return Title(Text(rich=RichText(p=[paragraph])), overlay=False)


def _font(size: int, is_bold: bool) -> Any:
    from openpyxl.drawing.text import CharacterProperties, ParagraphProperties

    return ParagraphProperties(defRPr=CharacterProperties(sz=size, b=is_bold))


def _line(colour: str) -> Any:
    from openpyxl.chart.shapes import GraphicalProperties
    from openpyxl.drawing.line import LineProperties

    return GraphicalProperties(ln=LineProperties(solidFill=colour))
