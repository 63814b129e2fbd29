"""The elements of an SVG drawing. Places are in pixels from the left and the top."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape

from ..cloud.arrays import Array

INK = "#1e2a24"
FAINT = "#5d6b63"
LINE = "#dde3de"
GREEN = "#2f6b4a"
WARN = "#c4560a"
BLUE = "#2467b8"


def text(x: float, y: float, content: str, *, anchor: str = "middle", attributes: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"{attributes}>{escape(content)}</text>'


def upright_text(x: float, y: float, content: str) -> str:
    """Writes text that runs from the bottom to the top."""
    return text(-y, x, content, attributes=' transform="rotate(-90)"')


def path(steps: str, colour: str, *, width: float = 1, attributes: str = "") -> str:
    return f'<path d="{steps}" fill="none" stroke="{colour}" stroke-width="{width:.1f}"{attributes}/>'


def steps_through(pixels: Array) -> str:
    """Returns the steps of a path that joins the pixels with straight lines."""
    return "M" + "L".join(f"{x:.1f} {y:.1f}" for x, y in pixels.tolist())


def drawing(
    elements: Sequence[str], *, width: int, height: int, label: str, kind: str = "chart", font_size: int = 12
) -> str:
    """The `kind` is a class of report.css, which says how far the drawing may grow or shrink."""
    size = f'viewBox="0 0 {width} {height}" style="--width:{width}px" font-size="{font_size}"'
    return f'<svg class="{kind}" {size} role="img" aria-label="{escape(label)}">{"".join(elements)}</svg>'
