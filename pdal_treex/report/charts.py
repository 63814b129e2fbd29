"""Charts and maps as SVG, which needs no script and prints sharply."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np

from ..cloud.array_types import Metres
from ..cloud.arrays import Array

INK, FAINT, LINE, GREEN, WARN, BLUE = "#1e2a24", "#5d6b63", "#dde3de", "#2f6b4a", "#c4560a", "#2467b8"
_MOST_NAMED = 3000  # More marks get no names, and are drawn as one path.


@dataclass(frozen=True)
class Marks:
    title: str
    colour: str
    xy: Array
    names: Sequence[str] = ()  # Shown when pointed at.
    dbh: Metres | None = None
    is_hollow: bool = False
    shows_names: bool = False  # On a map that has room for them.


def _round_step(value: float) -> float:
    power = 10.0 ** math.floor(math.log10(value))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= value)


def _text(x: float, y: float, text: object, anchor: str = "middle", more: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" fill="{FAINT}"{more}>{escape(str(text))}</text>'


def _path(steps: str, colour: str, width: float = 1, more: str = "") -> str:
    return f'<path d="{steps}" fill="none" stroke="{colour}" stroke-width="{width:.1f}"{more}/>'


def _through(pixels: Array) -> str:
    return "M" + "L".join(f"{x:.1f} {y:.1f}" for x, y in pixels.tolist())


def _svg(width: int, height: int, label: str, parts: Sequence[str]) -> str:
    head = f'<svg viewBox="0 0 {width} {height}" role="img" aria-label="{escape(label)}" font-size="12">'
    return head + "".join(parts) + "</svg>"


def _dots(marks: Marks, pixels: Array, radii: Array) -> str:
    if len(pixels) > _MOST_NAMED:
        steps = "".join(f"M{x:.1f} {y:.1f}h0" for x, y in pixels.tolist())
        return _path(steps, marks.colour, 2 * float(np.median(radii)), ' stroke-linecap="round"')
    style = f'fill="#fff0" stroke="{marks.colour}" stroke-width="1.6"' if marks.is_hollow else f'fill="{marks.colour}"'
    circles = (
        f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius:.1f}"><title>{escape(name)}</title></circle>'
        for (x, y), radius, name in zip(pixels.tolist(), radii.tolist(), marks.names, strict=True)
    )
    return f'<g {style} opacity=".85">{"".join(circles)}</g>'


def key_of(layers: Sequence[Marks]) -> str:
    def dot(own: Marks) -> str:
        return f"background:none;border:2px solid {own.colour}" if own.is_hollow else f"background:{own.colour}"

    entries = (f'<span class="dot" style="{dot(own)}"></span> {escape(own.title)}' for own in layers if len(own.xy))
    return f'<p class="key">{" ".join(entries)}</p>'


def scatter(layers: Sequence[Marks], x_title: str, y_title: str, are_alike: bool) -> str:
    """Where the two measures `are_alike`, the axes are too, with a line on which they agree. Else that line is at 0."""
    values = np.vstack([own.xy for own in layers])
    if len(values) == 0:
        return '<p class="key">No tree has both values.</p>'
    low, high = np.minimum(values.min(axis=0), 0), np.maximum(values.max(axis=0), 0.1) * 1.04
    low, high = (np.full(2, low.min()), np.full(2, high.max())) if are_alike else (low, high)
    steps = np.array([_round_step(span / 7) for span in high - low])
    low, high = np.floor(low / steps) * steps, np.ceil(high / steps) * steps

    def placed(xy: Array) -> Array:
        return (xy - low) / (high - low) * [300, -300] + [48, 310]

    parts = [_text(198, 346, x_title), _text(-160, 12, y_title, more=' transform="rotate(-90)"')]
    for axis in (0, 1):
        for value in np.arange(low[axis], high[axis] + steps[axis] / 2, steps[axis]):
            ends = np.array([low, high])
            ends[:, axis] = value
            (x, y), label = placed(ends)[0], f"{round(value, 6) + 0:g}"
            parts += [
                _path(_through(placed(ends)), LINE),
                _text(x - 5, y + 4, label, "end") if axis else _text(x, y + 16, label),
            ]
    line = np.array([low, high]) * [1, are_alike]
    parts.append(_path(_through(placed(line)), FAINT))
    radius = min(max(60 / len(values) ** 0.5, 1), 4)
    parts += [_dots(own, placed(own.xy), np.full(len(own.xy), radius)) for own in layers]
    return _svg(360, 352, f"{y_title} against {x_title}", parts)


def bars(limits: Array, layers: Sequence[tuple[str, Array]], x_title: str, y_title: str) -> str:
    """Each layer has a colour and a value for each class between the `limits`. They are stacked."""
    totals = sum((values for _, values in layers), np.zeros(len(limits) - 1))
    if not totals.max(initial=0) > 0:
        return '<p class="key">No tree has a value.</p>'
    step, across, floors = _round_step(totals.max() / 4), 550 / len(totals), np.zeros(len(totals))
    levels = np.arange(0, totals.max() + step, step)
    scale, parts = (
        170 / levels[-1],
        [_text(335, 216, x_title), _text(-95, 12, y_title, more=' transform="rotate(-90)"')],
    )
    for level in levels:
        parts += [
            _path(f"M60 {180 - level * scale:.1f}h550", LINE),
            _text(55, 184 - level * scale, f"{level:g}", "end"),
        ]
    for colour, values in layers:
        floors += values
        for number in np.flatnonzero(values):
            place = f'x="{61 + number * across:.1f}" y="{180 - floors[number] * scale:.1f}" width="{0.9 * across:.1f}"'
            parts.append(f'<rect {place} height="{values[number] * scale:.1f}" fill="{colour}"/>')
    every = math.ceil(32 / across)
    parts += [_text(60 + number * across, 196, f"{limits[number]:g}") for number in range(0, len(limits), every)]
    return _svg(620, 222, f"{y_title} by {x_title}", parts)


def tree_map(layers: Sequence[Marks], outline: Any, links: Array | None = None, crowns: Sequence[Any] = ()) -> str:
    """All is in metres. `outline` and the `crowns` are shapely areas, and `links` has the two ends of each line."""
    import shapely

    rings, crowns = (
        list(map(shapely.get_coordinates, shapely.get_rings(shapely.get_parts(own)))) for own in (outline, crowns)
    )
    everything = np.vstack([*(own.xy for own in layers), *rings, *crowns])
    if len(everything) == 0:
        return '<p class="key">There are no trees to show.</p>'
    middle, spans = (everything.min(axis=0) + everything.max(axis=0)) / 2, np.ptp(everything, axis=0) + 1
    scale = min(580 / spans[0], 520 / spans[1])
    height = max(round(spans[1] * scale) + 60, 200)

    def placed(xy: Array) -> Array:
        return (xy - middle) * [scale, -scale] + [310, height / 2 - 10]

    parts = [
        f'<path d="{_through(placed(ring))}" fill="{GREEN}1c" stroke="{GREEN}60" stroke-width=".6"/>' for ring in crowns
    ]
    parts += [_path(_through(placed(ring)), FAINT, 1.2, ' stroke-dasharray="6 4"') for ring in rings]
    if links is not None and len(links) <= _MOST_NAMED:
        parts.append(_path("".join(_through(placed(ends)) for ends in links), INK))
    for own in layers:
        dbh = np.full(len(own.xy), 0.2) if own.dbh is None else np.nan_to_num(own.dbh, nan=0.2)
        parts.append(_dots(own, placed(own.xy), np.maximum((2.5 + 10 * dbh.clip(max=1.2)) * min(scale / 7, 1), 0.7)))
        if own.shows_names and scale > 9:
            named = zip(placed(own.xy).tolist(), own.names, dbh.clip(max=1.2).tolist(), strict=True)
            parts += [_text(x + 4 + 10 * size, y - 3, name, "start", ' font-size="10"') for (x, y), name, size in named]
    metres = _round_step(60 / scale)
    parts += [_path(f"M8 {height - 6}h{metres * scale:.1f}", INK, 2), _text(8, height - 12, f"{metres:g} m", "start")]
    return _svg(620, height, "Map of the trees", [*parts, _text(614, 14, "N ↑", "end")])
