"""The picture with which a result shows itself in a notebook: the trees from the side, and their map."""

from __future__ import annotations

import io
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..cloud.array_types import Labels, Metres, Positions, Table
from ..cloud.arrays import Array

if TYPE_CHECKING:
    from PIL.Image import Image
    from PIL.ImageDraw import ImageDraw

MOST_POINTS = 400_000  # More would add nothing to a picture of this size.
# Lengths are in pixels. The picture is drawn at twice its size and then halved, which smooths it.
_SIDE = 960  # Of each of the two views.
_MARGIN = 30
_FOOTER = 60  # The strip that holds the scale bar and the key.
_TEXT_SIZE = 26
_ID_SIZE = 20
_ID_GAP = 6  # The least space between two ids.
_MOST_NUMBERED = 120  # Trees. On a map of more, the ids would hide the crowns.
_MOST_OUTLINED = 5_000  # Trees. On a map of more, the outlines would hide the colours.
_INK = (30, 30, 30)
_FAINT = (150, 150, 150)


@dataclass(frozen=True)
class Overview:
    trees: Table
    crowns: Array  # A shapely area for each tree, in the cloud's coordinates.
    unit: float  # Metres per unit of those.
    points: Metres  # A sample of the cloud. It is empty for a survey that is too large to be seen from the side.
    tree_ids: Labels  # For each of the points.
    boundaries: Sequence[Any] = ()  # The plots or stands, as shapely areas.

    def image(self) -> Image:
        # Imported here, as a result that isn't shown needs neither.
        from PIL import Image

        from .picture import side_view

        views = [self._map()]
        if len(self.points):
            views.insert(0, side_view(self.points, self.tree_ids, _SIDE, dot=_dot_for(len(self.points))))
        height = max(view.height for view in views)
        image = Image.new("RGB", (sum(view.width for view in views), height), "white")
        left = 0
        for view in views:
            image.paste(view, (left, (height - view.height) // 2))
            left += view.width
        return image.reduce(2)

    def png(self) -> bytes:
        buffer = io.BytesIO()
        self.image().save(buffer, "PNG")
        return buffer.getvalue()

    def _map(self) -> Image:
        import shapely
        from PIL import Image, ImageDraw

        stems = np.column_stack([self.trees["x"], self.trees["y"]])
        corners = np.vstack([stems, shapely.get_coordinates([*self.crowns, *self.boundaries])])
        if len(corners) == 0:
            image = Image.new("RGB", (_SIDE // 3, _FOOTER), "white")
            _write(ImageDraw.Draw(image), (_MARGIN, _FOOTER / 2), "no trees", "lm")
            return image
        low, high = corners.min(axis=0), corners.max(axis=0)
        scale = (_SIDE - 2 * _MARGIN) / max(*(high - low), 1 / self.unit)  # Pixels per unit.
        width, height = (high - low) * scale
        image = Image.new("RGB", (_SIDE, int(height) + 2 * _MARGIN + _FOOTER), "white")
        draw = ImageDraw.Draw(image, "RGBA")

        def pixels(xy: Positions) -> list[tuple[float, float]]:
            columns = (xy[:, 0] - low[0]) * scale + (_SIDE - width) / 2
            rows = (high[1] - xy[:, 1]) * scale + _MARGIN
            return list(zip(columns.tolist(), rows.tolist(), strict=True))

        self._draw_crowns(draw, pixels)
        for ring in shapely.get_rings(shapely.get_parts(np.array(self.boundaries, object))):
            draw.line(pixels(shapely.get_coordinates(ring)), _INK, width=4, joint="curve")
        if len(self.trees) <= _MOST_OUTLINED:
            self._draw_stems(draw, pixels(stems), scale / self.unit)
        _draw_scale_bar(draw, image.height - _FOOTER / 2, scale / self.unit)
        if not self._are_counted.all():
            _write(draw, (_SIDE - _MARGIN, image.height - _FOOTER / 2), "pale trees don't count", "rm")
        return image

    @property
    def _are_counted(self) -> Array:
        has_column = "counted" in (self.trees.dtype.names or ())
        return self.trees["counted"] if has_column else np.ones(len(self.trees), bool)

    def _draw_crowns(self, draw: ImageDraw, pixels: Callable[[Positions], list[tuple[float, float]]]) -> None:
        import shapely

        from ..io.las.tree_clouds import tree_colours

        colours = tree_colours(colour_ids(self.trees)).tolist()
        are_counted = self._are_counted
        for row in np.argsort(np.nan_to_num(self.trees["height_m"])):  # The tallest lie on top.
            if self.crowns[row].is_empty:
                continue
            fill = (*colours[row], 170 if are_counted[row] else 40)
            outline = (*colours[row], 255 if are_counted[row] else 90) if len(colours) <= _MOST_OUTLINED else None
            draw.polygon(pixels(shapely.get_coordinates(self.crowns[row])), fill, outline)

    def _draw_stems(self, draw: ImageDraw, places: list[tuple[float, float]], pixels_per_metre: float) -> None:
        least_radius = min(max(0.15 * pixels_per_metre, 1), 4)
        radii = np.fmax(self.trees["dbh_m"] / 2 * pixels_per_metre, least_radius)
        are_counted = self._are_counted
        for row, (x, y) in enumerate(places):
            radius = radii[row]
            draw.ellipse([x - radius, y - radius, x + radius, y + radius], _INK if are_counted[row] else _FAINT)
        if are_counted.sum() <= _MOST_NUMBERED:
            self._draw_ids(draw, [(x, y - radius - 3) for (x, y), radius in zip(places, radii, strict=True)])

    def _draw_ids(self, draw: ImageDraw, places: list[tuple[float, float]]) -> None:
        """The tallest trees get their ids first. An id that would overlap another is left out."""
        import shapely

        taken = shapely.Polygon()
        tallest_first = np.argsort(-np.nan_to_num(self.trees["height_m"]))
        for row in tallest_first[self._are_counted[tallest_first]].tolist():
            text = str(self.trees["tree_id"][row])
            box = shapely.box(*draw.textbbox(places[row], text, anchor="ms", font_size=_ID_SIZE))
            if taken.is_empty or taken.distance(box) > _ID_GAP:
                _write(draw, places[row], text, "ms", _ID_SIZE)
                taken = taken.union(box)


def colour_ids(trees: Table) -> Labels:
    """The number by which each tree is coloured, as in the coloured cloud: its id, if all ids fit ours."""
    ids = trees["tree_id"]
    return ids if ids.dtype == np.uint32 else np.arange(1, len(ids) + 1, dtype=np.uint32)


def sample_rows(count: int, share: float) -> Array:
    """About that share of so many rows, picked at random but always alike."""
    return np.flatnonzero(np.random.default_rng(0).random(count, np.float32) < share)


def _dot_for(point_count: int) -> int:
    """The side of a point in pixels. The fewer there are, the larger each must be for the crowns to show."""
    return min(max(round(_SIDE / math.sqrt(point_count)), 2), 8)


def _draw_scale_bar(draw: ImageDraw, row: float, pixels_per_metre: float) -> None:
    longest = _SIDE / 4 / pixels_per_metre
    power = 10 ** math.floor(math.log10(longest))
    metres = max(step * power for step in (1, 2, 5) if step * power <= longest)
    end = _MARGIN + metres * pixels_per_metre
    draw.line([(_MARGIN, row), (end, row)], _INK, width=4)
    _write(draw, (end + 12, row), f"{metres:,g} m", "lm")


def _write(draw: ImageDraw, place: tuple[float, float], text: str, anchor: str, size: int = _TEXT_SIZE) -> None:
    draw.text(place, text, _INK, anchor=anchor, font_size=size)
