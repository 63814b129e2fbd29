"""Charts as SVG, which needs no script and prints sharply. Bare numbers in a layout are pixels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

import numpy as np

from ..cloud.array_types import Metres
from ..cloud.arrays import Array
from . import svg
from .svg import FAINT, LINE

MOST_DRAWN_SINGLY = 3000  # A layer with more dots is drawn as one path, and they show no names.


@dataclass(frozen=True)
class Style:
    """What a layer is called in the legend, and how it looks."""

    title: str
    colour: str
    is_hollow: bool = False


@dataclass(frozen=True)
class Dots:
    """A layer of a scatter plot or a map."""

    style: Style
    xy: Array
    names: Sequence[str]  # A dot shows its name when it is pointed at.
    dbh: Metres | None = None  # On a map, it sizes the dots.
    labels: Sequence[str] = ()  # What a map prints beside each dot. An empty text is no label.


def legend(styles: Sequence[Style]) -> str:
    entries = []
    for style in styles:
        css = f"background:none;border:2px solid {style.colour}" if style.is_hollow else f"background:{style.colour}"
        entries.append(f'<span><span class="dot" style="{css}"></span> {escape(style.title)}</span>')
    return f'<p class="key legend">{" ".join(entries)}</p>'


def legend_of(layers: Sequence[Dots]) -> str:
    """Returns the legend of the layers that aren't empty."""
    return legend([layer.style for layer in layers if len(layer.xy)])


def round_step(value: float) -> float:
    """Returns the least of 1, 2 and 5 times a power of ten that is not under `value`."""
    power = 10.0 ** math.floor(math.log10(value))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= value)


def draw_dots(layer: Dots, pixels: Array, radii: Array) -> str:
    colour = layer.style.colour
    if len(pixels) > MOST_DRAWN_SINGLY:
        # A line of no length with round caps is a dot.
        steps = "".join(f"M{x:.1f} {y:.1f}h0" for x, y in pixels.tolist())
        return svg.path(steps, colour, width=2 * float(np.median(radii)), attributes=' stroke-linecap="round"')
    paint = f'fill="#fff0" stroke="{colour}" stroke-width="1.6"' if layer.style.is_hollow else f'fill="{colour}"'
    circles = []
    for (x, y), radius, name in zip(pixels.tolist(), radii.tolist(), layer.names, strict=True):
        circles.append(f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius:.1f}"><title>{escape(name)}</title></circle>')
    return f'<g {paint} opacity=".85">{"".join(circles)}</g>'


@dataclass(frozen=True)
class _Axes:
    """The axes of a scatter plot. Each field has a value for x and one for y."""

    low: Array
    high: Array
    steps: Array  # Between two grid lines.

    @classmethod
    def around(cls, values: Array, *, are_alike: bool) -> _Axes:
        """Chooses axes that hold the values and 0, and that end on round numbers."""
        low = np.minimum(values.min(axis=0), 0)
        high = np.maximum(values.max(axis=0), 0.1) * 1.04
        if are_alike:
            low = np.full(2, low.min())
            high = np.full(2, high.max())
        steps = np.array([round_step(span / 7) for span in high - low])
        return cls(low=np.floor(low / steps) * steps, high=np.ceil(high / steps) * steps, steps=steps)

    def pixels(self, xy: Array) -> Array:
        return (xy - self.low) / (self.high - self.low) * [290, -290] + [56, 300]

    def grid(self, axis: int) -> list[str]:
        """Draws a labelled grid line at each step of an axis."""
        elements = []
        step = self.steps[axis]
        for value in np.arange(self.low[axis], self.high[axis] + step / 2, step):
            ends = np.array([self.low, self.high])
            ends[:, axis] = value
            pixels = self.pixels(ends)
            elements.append(svg.path(svg.steps_through(pixels), LINE))
            x, y = pixels[0]
            label = f"{round(value, 6) + 0:,g}"  # Adding 0 turns -0.0 into 0.0.
            if axis == 0:
                elements.append(svg.text(x, y + 16, label))
            else:
                elements.append(svg.text(x - 5, y + 4, label, anchor="end"))
        return elements


def scatter(layers: Sequence[Dots], *, x_title: str, y_title: str, are_alike: bool) -> str:
    """Draws a scatter plot with a line for reference.

    If the two measures `are_alike`, so are the axes, and the line is y = x. Otherwise it is y = 0.
    """
    values = np.vstack([layer.xy for layer in layers])
    if len(values) == 0:
        return '<p class="key">No tree has both values.</p>'
    axes = _Axes.around(values, are_alike=are_alike)
    reference_line = np.array([axes.low, axes.high])
    if not are_alike:
        reference_line[:, 1] = 0
    elements = [
        svg.text(201, 336, x_title),
        svg.upright_text(11, 155, y_title),
        *axes.grid(axis=0),
        *axes.grid(axis=1),
        svg.path(svg.steps_through(axes.pixels(reference_line)), FAINT),
    ]
    radius = min(max(60 / len(values) ** 0.5, 1), 4)
    for layer in layers:
        elements.append(draw_dots(layer, axes.pixels(layer.xy), np.full(len(layer.xy), radius)))
    return svg.drawing(elements, width=364, height=342, label=f"{y_title} against {x_title}")


def stacked_bars(limits: Array, layers: Sequence[tuple[str, Array]], *, x_title: str, y_title: str) -> str:
    """Draws a histogram. Each layer is a colour, and a value for each class between the `limits`."""
    totals = np.zeros(len(limits) - 1)
    for _, values in layers:
        totals += values
    if not totals.max(initial=0) > 0:
        return '<p class="key">No tree has a value.</p>'
    step = round_step(totals.max() / 4)
    levels = np.arange(0, totals.max() + step, step)
    scale = 130 / levels[-1]
    class_width = 335 / len(totals)

    elements = [svg.text(222, 176, x_title), svg.upright_text(11, 80, y_title)]
    for level in levels:
        elements.append(svg.path(f"M55 {140 - level * scale:.1f}h335", LINE))
        elements.append(svg.text(50, 144 - level * scale, f"{level:,g}", anchor="end"))
    tops = np.zeros(len(totals))
    for colour, values in layers:
        tops += values
        for index in np.flatnonzero(values).tolist():
            corner = f'x="{56 + index * class_width:.1f}" y="{140 - tops[index] * scale:.1f}"'
            size = f'width="{0.9 * class_width:.1f}" height="{values[index] * scale:.1f}"'
            elements.append(f'<rect {corner} {size} fill="{colour}"/>')
    classes_per_label = math.ceil(32 / class_width)
    for index in range(0, len(limits), classes_per_label):
        elements.append(svg.text(55 + index * class_width, 156, f"{limits[index]:g}"))
    return svg.drawing(elements, width=404, height=182, label=f"{y_title} by {x_title}")
