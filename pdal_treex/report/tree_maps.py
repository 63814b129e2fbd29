"""Maps of trees, with their labels. A map that is too crowded for those is split into sheets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from ..cloud.array_types import Mask, Metres
from ..cloud.arrays import Array
from . import svg
from .charts import MOST_DRAWN_SINGLY, Dots, draw_dots, legend_of
from .map_frames import FULL_WIDTH, MapFrame, room_within, scale_to_fit
from .map_labels import LabelSpace
from .markup import counted, small_print

_FONT_SIZE = 11  # Pixels, which is 8 pt on paper.
_STAND_IN_DBH = 0.2  # Metres. It sizes the dot of a tree that has no DBH.
_LARGEST_DBH = 1.2  # Metres. A thicker tree's dot is no larger.
_FULL_DOT_SCALE = 12  # Pixels per metre. On a smaller map the dots shrink.
_CROWN_TOLERANCE = 1.0  # Pixels by which a crown's outline may be simplified.
_OUTLINE_TOLERANCE = 0.15  # The same for a boundary.

_USUAL_HEIGHT = 440  # Pixels, of a map that needs no more.
_SHEET_HEIGHT = 860  # Pixels. With its heading and legend, that fills a page of A4.
_ROOM_PER_LABEL = 3.2  # A tree gets so many times the area of its label.
_NEIGHBOURS = 8  # They tell how crowded a tree stands.
_CROWDED_PERCENTILE = 15  # The scale suits all but so many percent of the trees. Those get lines to their labels.
_MOST_SHEETS = 40


@dataclass(frozen=True)
class TreeMap:
    """What a map shows. All coordinates are in metres."""

    layers: Sequence[Dots]
    outline: Any  # A shapely area.
    crowns: Any = ()  # Shapely areas.
    pairs: Array | None = None  # Lines, each given by its two ends.

    @property
    def places(self) -> Metres:
        """The places that have to be on the map."""
        import shapely

        return np.vstack([*(layer.xy for layer in self.layers), shapely.get_coordinates(self.outline)])

    def overview(self) -> str:
        """Draws the whole map on a card, with the labels that have room."""
        if len(self.places) == 0:
            return small_print("There are no trees to show.")
        return self.drawn(MapFrame.around(self.places))

    def drawn(self, frame: MapFrame) -> str:
        """Draws the frame's part of the map, and its legend."""
        import shapely

        ground = frame.ground
        layers = [_among(layer, shapely.intersects_xy(ground, *layer.xy.T)) for layer in self.layers]
        crowns = np.array(self.crowns, object)
        crowns = shapely.simplify(crowns[shapely.intersects(crowns, ground)], _CROWN_TOLERANCE / frame.scale)
        outline = shapely.simplify(self.outline, _OUTLINE_TOLERANCE / frame.scale)

        elements = [f'<path class="crown" d="{frame.steps_round(crown)}"/>' for crown in crowns]
        dashes = ' stroke-dasharray="6 4"'
        elements.append(svg.path(frame.steps_round(outline), svg.FAINT, width=1.2, attributes=dashes))
        if self.pairs is not None and len(self.pairs) <= MOST_DRAWN_SINGLY:
            elements.append(svg.path("".join(svg.steps_through(frame.pixels(ends)) for ends in self.pairs), svg.INK))
        space = LabelSpace(frame, _FONT_SIZE)
        elements += _draw_stems(layers, frame, space)

        lacking = f"The map has no room for {counted(space.left_out, 'id')}: see the list." if space.left_out else ""
        has_labels = any(any(layer.labels) for layer in layers)
        drawing = _framed(elements, frame, "Map of the trees", may_shrink=not has_labels)
        return drawing + legend_of(layers) + small_print(lacking)


def _framed(elements: Sequence[str], frame: MapFrame, label: str, *, may_shrink: bool) -> str:
    """A map that may shrink is shown whole on a phone. Any other scrolls, so that its labels can be read."""
    kind = "map whole" if may_shrink else "map"
    elements = [*elements, *frame.foot()]
    drawing = svg.drawing(
        elements, width=frame.width, height=frame.height, label=label, kind=kind, font_size=_FONT_SIZE
    )
    return f'<div class="scroll">{drawing}</div>'


def _among(layer: Dots, is_kept: Mask) -> Dots:
    names = list(compress(layer.names, is_kept))
    labels = list(compress(layer.labels, is_kept))
    dbh = None if layer.dbh is None else layer.dbh[is_kept]
    return Dots(layer.style, layer.xy[is_kept], names, dbh, labels)


def _draw_stems(layers: Sequence[Dots], frame: MapFrame, space: LabelSpace) -> list[str]:
    """Draws the dots, and then their labels. Those of the thickest trees choose their places first."""
    elements = []
    labelled = []
    for layer in layers:
        dbh = np.full(len(layer.xy), np.nan) if layer.dbh is None else layer.dbh
        dbh = np.nan_to_num(dbh, nan=_STAND_IN_DBH).clip(max=_LARGEST_DBH)
        radii = np.maximum((2.2 + 7 * dbh) * min(frame.scale / _FULL_DOT_SCALE, 1) ** 0.7, 0.7)
        pixels = frame.pixels(layer.xy)
        elements.append(draw_dots(layer, pixels, radii))
        for (x, y), radius, label in zip(pixels.tolist(), radii.tolist(), layer.labels, strict=False):
            if label:
                space.keep_free(x, y, radius)
                labelled.append((x, y, radius, label))
    labelled.sort(key=lambda dot: -dot[2])
    return elements + [space.label_beside(*dot) for dot in labelled]


@dataclass(frozen=True)
class Sheets:
    """A map at a scale that has room for its labels, cut into sheets that each fit a page.

    The sheets are the cells of a grid that hold a labelled tree. They are numbered from the north-west, row by row.
    """

    whole: TreeMap
    scale: float  # Pixels per metre.
    corner: Metres  # The grid's north-west corner.
    size: Metres  # A cell's width and height.
    shape: Array  # The number of columns and of rows.
    cells: Array  # The sheets' cells in ascending order, counted row by row.

    @classmethod
    def of(cls, whole: TreeMap) -> Sheets:
        """The map must have a labelled tree."""
        labelled = [_among(layer, np.array(layer.labels, str) != "") for layer in whole.layers if layer.labels]
        xy = np.vstack([layer.xy for layer in labelled])
        low, high = whole.places.min(axis=0), whole.places.max(axis=0)
        spans = np.maximum(high - low, 1)
        corner = np.array([low[0], high[1]])
        room = room_within(FULL_WIDTH, _SHEET_HEIGHT)
        scale = _scale_for_labels(xy, [label for layer in labelled for label in layer.labels])
        scale = max(scale, scale_to_fit(spans, FULL_WIDTH, _USUAL_HEIGHT))
        while True:
            shape = np.ceil(spans * scale / room).astype(np.int64)
            if shape.max() > 1:  # The sheets fill their pages.
                scale = float((room * shape / spans).min())
            grid = cls(whole, scale, corner, spans / shape, shape, cells=np.zeros(0, np.int64))
            cells = np.unique(grid._cells_of(xy))
            if len(cells) <= _MOST_SHEETS:
                return replace(grid, cells=cells)
            scale *= 0.7

    def numbers_of(self, xy: Metres) -> Array:
        """Returns the number of the sheet on which each of the labelled trees stands."""
        return np.searchsorted(self.cells, self._cells_of(xy)) + 1

    def html(self, name: str) -> str:
        """Draws all sheets. Several come after a key to them, and each has a heading that starts with `name`."""
        name = name or "Tree map"
        frames = [MapFrame.at_scale(*self._corners_of(cell), self.scale) for cell in self.cells.tolist()]
        if len(frames) == 1:
            return f'<figure class="sheet">{self.whole.drawn(frames[0])}</figure>'
        figures = [(f"{name}: key to the sheets", self._key())]
        for number, frame in enumerate(frames, 1):
            figures.append((f"{name}: sheet {number} of {len(frames)}", self.whole.drawn(frame)))
        return "".join(f'<figure class="sheet">{small_print(title)}{markup}</figure>' for title, markup in figures)

    def _cells_of(self, xy: Metres) -> Array:
        steps = (xy - self.corner) * [1, -1] // self.size
        columns, rows = np.clip(steps, 0, self.shape - 1).astype(np.int64).T
        return rows * self.shape[0] + columns

    def _corners_of(self, cell: int) -> tuple[Metres, Metres]:
        row, column = divmod(cell, int(self.shape[0]))
        low = self.corner + self.size * [column, -row - 1]
        return low, low + self.size

    def _key(self) -> str:
        import shapely

        frame = MapFrame.around(self.whole.places, most_height=300)
        elements = [f'<path class="crown" d="{frame.steps_round(self.whole.outline)}"/>']
        for number, cell in enumerate(self.cells.tolist(), 1):
            low, high = self._corners_of(cell)
            x, y = frame.pixels((low + high) / 2)
            elements.append(svg.path(frame.steps_round(shapely.box(*low, *high)), svg.FAINT))
            elements.append(svg.text(x, y + 4, str(number)))
        return _framed(elements, frame, "Key to the sheets", may_shrink=True)


def _scale_for_labels(xy: Metres, labels: Sequence[str]) -> float:
    """Returns the pixels per metre at which the trees have room for their labels, also where they are crowded."""
    from scipy.spatial import KDTree

    if len(xy) <= _NEIGHBOURS:
        return 0
    distances, _ = KDTree(xy).query(xy, [_NEIGHBOURS + 1])
    reach = max(float(np.percentile(distances, _CROWDED_PERCENTILE)), 1)
    ground_per_tree = np.pi * reach**2 / _NEIGHBOURS
    label_area = (0.7 * np.mean(list(map(len, labels))) + 1) * _FONT_SIZE**2
    return float(np.sqrt(_ROOM_PER_LABEL * label_area / ground_per_tree))
