"""Finds a free place on a map for each label, so that none covers another label or a tree."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from . import svg
from .map_frames import FOOT, MapFrame

# In font sizes, for the widest of the usual fonts.
_DIGIT_WIDTH = 0.64
_LETTER_WIDTH = 0.75
_TEXT_HEIGHT = 0.95
_GAPS = (1, 7, 14, 22, 31)  # Pixels between a dot and its label. Beyond the first, a line joins the two.
_DIRECTIONS = (0, 45, -45, 180, 135, -135, 90, -90)  # Degrees from the east, in order of preference.


class LabelSpace:
    """The pixels of a map that are taken."""

    def __init__(self, frame: MapFrame, font_size: int) -> None:
        self._is_taken = np.zeros((frame.height - FOOT, frame.width), bool)
        self._font_size = font_size
        self.left_out = 0  # How many labels have found no room.

    def keep_free(self, x: float, y: float, radius: float) -> None:
        """No label will cover this dot."""
        top, bottom, left, right = (max(round(edge), 0) for edge in (y - radius, y + radius, x - radius, x + radius))
        self._is_taken[top:bottom, left:right] = True

    def label_on(self, x: float, y: float, text: str, *, may_move: bool) -> str:
        """Draws a label with its middle on the place. If that is taken, it goes near it or is left out."""
        if self._take(x, y, *self._size_of(text)):
            return self._text(x, y, text)
        if may_move:
            return self.label_beside(x, y, 0, text)
        self.left_out += 1
        return ""

    def label_beside(self, x: float, y: float, radius: float, text: str) -> str:
        """Draws a label beside a dot. It returns nothing if there is no room."""
        width, height = self._size_of(text)
        for gap, right, down in self._offsets():
            edge_x = x + right * (radius + gap)
            edge_y = y + down * (radius + gap)
            middle_x = edge_x + round(right) * width / 2
            middle_y = edge_y + round(down) * height / 2
            if self._take(middle_x, middle_y, width, height):
                line = svg.path(f"M{x:.1f} {y:.1f}L{edge_x:.1f} {edge_y:.1f}", svg.INK, width=0.6)
                return (line if gap > _GAPS[0] else "") + self._text(middle_x, middle_y, text)
        self.left_out += 1
        return ""

    @staticmethod
    def _offsets() -> Iterator[tuple[int, float, float]]:
        """Yields each gap with each direction, as steps to the right and down."""
        for gap in _GAPS:
            for angle in map(math.radians, _DIRECTIONS):
                yield gap, math.cos(angle), -math.sin(angle)

    def _size_of(self, text: str) -> tuple[float, float]:
        width = sum(_DIGIT_WIDTH if letter.isdigit() else _LETTER_WIDTH for letter in text)
        return width * self._font_size + 3, _TEXT_HEIGHT * self._font_size

    def _take(self, x: float, y: float, width: float, height: float) -> bool:
        """Takes the box round this middle and returns True, if it is free and on the map."""
        left, right, top, bottom = map(round, (x - width / 2, x + width / 2, y - height / 2, y + height / 2))
        rows, columns = self._is_taken.shape
        if left < 0 or top < 0 or right > columns or bottom > rows or self._is_taken[top:bottom, left:right].any():
            return False
        self._is_taken[top:bottom, left:right] = True
        return True

    def _text(self, x: float, y: float, text: str) -> str:
        return svg.text(x, y + 0.36 * self._font_size, text, attributes=' class="label"')
