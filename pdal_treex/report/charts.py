"""Charts and maps as SVG, which needs no script and prints sharply. Bare numbers in a layout are pixels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np

from ..cloud.array_types import Metres
from ..cloud.arrays import Array
from . import svg
from .svg import FAINT, GREEN, INK, LINE

_MOST_NAMED = 3000  # A layer with more dots gets no names, and is drawn as one path.
_STAND_IN_DBH = 0.2  # Metres. It sizes the dot of a tree that has no DBH.
_LARGEST_DBH = 1.2  # Metres. A thicker tree's dot is no larger.
_FULL_DOT_SCALE = 7  # Pixels per metre. On a smaller map the dots shrink.
_NAMING_SCALE = 9  # Pixels per metre. A larger map has room for the trees' names.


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
    shows_names: bool = False  # Whether a map that has room prints the names too.


def legend(styles: Sequence[Style]) -> str:
    entries = []
    for style in styles:
        css = f"background:none;border:2px solid {style.colour}" if style.is_hollow else f"background:{style.colour}"
        entries.append(f'<span class="dot" style="{css}"></span> {escape(style.title)}')
    return f'<p class="key">{" ".join(entries)}</p>'


def legend_of(layers: Sequence[Dots]) -> str:
    """Returns the legend of the layers that aren't empty."""
    return legend([layer.style for layer in layers if len(layer.xy)])


def _round_step(value: float) -> float:
    """Returns the least of 1, 2 and 5 times a power of ten that is not under `value`."""
    power = 10.0 ** math.floor(math.log10(value))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= value)


def _draw_dots(layer: Dots, pixels: Array, radii: Array) -> str:
    colour = layer.style.colour
    if len(pixels) > _MOST_NAMED:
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
        steps = np.array([_round_step(span / 7) for span in high - low])
        return cls(low=np.floor(low / steps) * steps, high=np.ceil(high / steps) * steps, steps=steps)

    def pixels(self, xy: Array) -> Array:
        return (xy - self.low) / (self.high - self.low) * [300, -300] + [48, 310]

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
            label = f"{round(value, 6) + 0:g}"  # Adding 0 turns -0.0 into 0.0.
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
        svg.text(198, 346, x_title),
        svg.upright_text(12, 160, y_title),
        *axes.grid(axis=0),
        *axes.grid(axis=1),
        svg.path(svg.steps_through(axes.pixels(reference_line)), FAINT),
    ]
    radius = min(max(60 / len(values) ** 0.5, 1), 4)
    for layer in layers:
        elements.append(_draw_dots(layer, axes.pixels(layer.xy), np.full(len(layer.xy), radius)))
    return svg.drawing(elements, width=360, height=352, label=f"{y_title} against {x_title}")


def stacked_bars(limits: Array, layers: Sequence[tuple[str, Array]], *, x_title: str, y_title: str) -> str:
    """Draws a histogram. Each layer is a colour, and a value for each class between the `limits`."""
    totals = np.zeros(len(limits) - 1)
    for _, values in layers:
        totals += values
    if not totals.max(initial=0) > 0:
        return '<p class="key">No tree has a value.</p>'
    step = _round_step(totals.max() / 4)
    levels = np.arange(0, totals.max() + step, step)
    scale = 170 / levels[-1]
    class_width = 550 / len(totals)

    elements = [svg.text(335, 216, x_title), svg.upright_text(12, 95, y_title)]
    for level in levels:
        elements.append(svg.path(f"M60 {180 - level * scale:.1f}h550", LINE))
        elements.append(svg.text(55, 184 - level * scale, f"{level:g}", anchor="end"))
    tops = np.zeros(len(totals))
    for colour, values in layers:
        tops += values
        for index in np.flatnonzero(values).tolist():
            corner = f'x="{61 + index * class_width:.1f}" y="{180 - tops[index] * scale:.1f}"'
            size = f'width="{0.9 * class_width:.1f}" height="{values[index] * scale:.1f}"'
            elements.append(f'<rect {corner} {size} fill="{colour}"/>')
    classes_per_label = math.ceil(32 / class_width)
    for index in range(0, len(limits), classes_per_label):
        elements.append(svg.text(60 + index * class_width, 196, f"{limits[index]:g}"))
    return svg.drawing(elements, width=620, height=222, label=f"{y_title} by {x_title}")


@dataclass(frozen=True)
class _MapFrame:
    middle: Metres
    scale: float  # Pixels per metre.
    height: int  # Pixels.

    @classmethod
    def around(cls, xy: Metres) -> _MapFrame:
        spans = np.ptp(xy, axis=0) + 1
        scale = min(580 / spans[0], 520 / spans[1])
        height = max(round(spans[1] * scale) + 60, 200)
        return cls(middle=(xy.min(axis=0) + xy.max(axis=0)) / 2, scale=scale, height=height)

    def pixels(self, xy: Metres) -> Array:
        return (xy - self.middle) * [self.scale, -self.scale] + [310, self.height / 2 - 10]

    def steps_through(self, xy: Metres) -> str:
        return svg.steps_through(self.pixels(xy))


def rings_of(areas: Any) -> list[Array]:
    """Returns the corners of each outer and inner ring of one shapely area, or of several."""
    import shapely

    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(areas))]


def _draw_stems(layer: Dots, frame: _MapFrame) -> list[str]:
    dbh = np.full(len(layer.xy), np.nan) if layer.dbh is None else layer.dbh
    dbh = np.nan_to_num(dbh, nan=_STAND_IN_DBH).clip(max=_LARGEST_DBH)
    shrinkage = min(frame.scale / _FULL_DOT_SCALE, 1)
    radii = np.maximum((2.5 + 10 * dbh) * shrinkage, 0.7)
    pixels = frame.pixels(layer.xy)
    elements = [_draw_dots(layer, pixels, radii)]
    if layer.shows_names and frame.scale > _NAMING_SCALE:
        for (x, y), name, diameter in zip(pixels.tolist(), layer.names, dbh.tolist(), strict=True):
            elements.append(svg.text(x + 4 + 10 * diameter, y - 3, name, anchor="start", attributes=' font-size="10"'))
    return elements


def _draw_scale_bar(frame: _MapFrame) -> list[str]:
    metres = _round_step(60 / frame.scale)
    return [
        svg.path(f"M8 {frame.height - 6}h{metres * frame.scale:.1f}", INK, width=2),
        svg.text(8, frame.height - 12, f"{metres:g} m", anchor="start"),
    ]


def tree_map(layers: Sequence[Dots], outline: Any, *, links: Array | None = None, crowns: Sequence[Any] = ()) -> str:
    """Draws a map of stems. All coordinates are in metres.

    `outline` and the `crowns` are shapely areas. `links` are lines, each given by its two ends.
    """
    outline_rings = rings_of(outline)
    crown_rings = rings_of(crowns)
    all_places = np.vstack([*(layer.xy for layer in layers), *outline_rings, *crown_rings])
    if len(all_places) == 0:
        return '<p class="key">There are no trees to show.</p>'
    frame = _MapFrame.around(all_places)

    elements = []
    for ring in crown_rings:
        steps = frame.steps_through(ring)
        elements.append(f'<path d="{steps}" fill="{GREEN}1c" stroke="{GREEN}60" stroke-width=".6"/>')
    for ring in outline_rings:
        elements.append(svg.path(frame.steps_through(ring), FAINT, width=1.2, attributes=' stroke-dasharray="6 4"'))
    if links is not None and len(links) <= _MOST_NAMED:
        elements.append(svg.path("".join(frame.steps_through(ends) for ends in links), INK))
    for layer in layers:
        elements += _draw_stems(layer, frame)
    elements += _draw_scale_bar(frame)
    elements.append(svg.text(614, 14, "N ↑", anchor="end"))
    return svg.drawing(elements, width=620, height=frame.height, label="Map of the trees")
