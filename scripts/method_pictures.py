"""Draws the steps of `auto` on a generated plot, for docs/auto.md."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from pdal_treex import Segmentation, _native, segment
from pdal_treex.canopy.model import shipped_model
from pdal_treex.canopy.votes import canopy_of
from pdal_treex.cloud import Cloud
from pdal_treex.cloud.arrays import Array
from pdal_treex.cloud.patch import TICKS, VOXEL, Patch
from pdal_treex.io.las.tree_clouds import tree_colours
from pdal_treex.settings import PRESETS
from pdal_treex.stems.auto import at_breast_height
from pdal_treex.stems.auto.tracing import traces_of
from pdal_treex.synthetic.scanner import Scanner, scan
from pdal_treex.synthetic.stands import make_stand

DOCS = Path(__file__).resolve().parent.parent / "docs"
_SIZE, _PIXELS, _OVERSAMPLING = 22, 900, 2  # Metres of plot, and the pictures' width.
_GREY, _BROWN, _RED, _BLUE, _INK = (185, 190, 185), (150, 95, 30), (205, 40, 40), (70, 120, 200), (30, 30, 30)
_FROM_THE_SIDE, _FROM_ABOVE = [0, 2], [0, 1]
Colour = tuple[int, ...]


@dataclass(frozen=True)
class Plot:
    patch: Patch
    result: Segmentation

    @property
    def xyz(self) -> Array:
        return self.patch.points / TICKS


class FieldSheet:
    """Takes places in metres, and shows two of their axes."""

    def __init__(self, shown: Array, axes: list[int]) -> None:
        self._axes, low, high = axes, shown[:, axes].min(axis=0) - 0.3, shown[:, axes].max(axis=0) + 0.3
        self._corner, self._scale = np.array([low[0], high[1]]), _PIXELS * _OVERSAMPLING / (high[0] - low[0])
        self._image = Image.new("RGB", tuple(((high - low) * self._scale).astype(int).tolist()), "white")
        self._pen = ImageDraw.Draw(self._image)

    def _pixels(self, xyz: Array) -> list[list[float]]:
        return ((xyz[:, self._axes] - self._corner) * [self._scale, -self._scale]).tolist()

    def dots(self, xyz: Array, colour: Colour, radius: float = 1.2) -> None:
        for x, y in self._pixels(xyz):
            self._pen.ellipse([x - radius, y - radius, x + radius, y + radius], colour)

    def line(self, xyz: Array, colour: Colour, width: int = 2) -> None:
        self._pen.line([(x, y) for x, y in self._pixels(xyz)], colour, width)

    def save(self, name: str) -> None:
        self._image.reduce(_OVERSAMPLING).quantize(64, Image.Quantize.FASTOCTREE).save(DOCS / name, optimize=True)


def colour_of(tree: int) -> Colour:
    return tuple(tree_colours(np.array([tree]))[0].tolist())


def draw_terrain(plot: Plot) -> None:
    xyz, heights = plot.xyz, plot.result.heights
    through = np.median(plot.patch.from_file(np.column_stack([plot.result.trees["x"], plot.result.trees["y"]]))[:, 1])
    shown = (abs(xyz[:, 1] - through) < 0.75) & (heights < 4)
    sheet = FieldSheet(xyz[shown], _FROM_THE_SIDE)
    sheet.dots(xyz[shown & ~plot.result.ground], _GREY, 1.6)
    sheet.dots(xyz[shown & plot.result.ground], _BROWN, 1.6)
    surface = (xyz - np.outer(heights, [0, 0, 1]))[abs(xyz[:, 1] - through) < 0.04]
    sheet.line(surface[np.argsort(surface[:, 0])], _INK, 4)
    sheet.save("terrain.png")


def draw_tubes(plot: Plot) -> None:
    xyz, heights = plot.xyz, plot.result.heights
    sheet = FieldSheet(xyz[heights < 9], _FROM_THE_SIDE)
    sheet.dots(xyz[(heights < 9) & (xyz[:, 1] < xyz[:, 1].mean())][::3], _GREY)
    trees = plot.result.trees
    stems = plot.patch.from_file(np.column_stack([trees["x"], trees["y"]]))
    for trace in traces_of(plot.patch, heights, PRESETS["auto"].stems).alive_rows():
        x, y, _, dbh = at_breast_height(trace)
        is_a_stem = (np.hypot(*(stems - [x, y]).T) + abs(trees["dbh_m"] - dbh) < 0.08).any()
        for tube in trace if y < xyz[:, 1].mean() else ():
            across, up = np.array([[-1, 1, 1, -1, -1], [-1, -1, 1, 1, -1]]) * [[tube["radius"]], [0.17]]
            outline = np.column_stack([tube["x"] + across + tube["lean_x"] * up, 0 * up, tube["z"] + up])
            sheet.line(outline, *((_RED, 4) if is_a_stem else (_BLUE, 1)))
    sheet.save("tubes.png")


def draw_votes(plot: Plot) -> None:
    canopy, sheet = canopy_of(plot.patch, plot.result.heights, shipped_model().votes), FieldSheet(plot.xyz, _FROM_ABOVE)
    trees = plot.result.tree_ids[plot.patch.voxels(VOXEL).picked[canopy.central_voxels]]
    shown = (trees != 0) & (canopy.votes["depth"] < 0.8)
    places = canopy.votes["place"][shown] / TICKS
    targets = places + np.pad(canopy.votes["guesses"][shown, 0, 1:3], [(0, 0), (0, 1)])
    for place, target, tree in zip(places, targets, trees[shown].tolist(), strict=True):
        sheet.line(np.array([place, target]), colour_of(tree))
        sheet.dots(place[None], colour_of(tree), 6)
    sheet.dots(targets, _INK, 3)
    sheet.save("votes.png")


def draw_paths(plot: Plot) -> None:
    """On the real graph and its costs, but without the factors that depend on a path's own tree and course."""
    voxels, trees = plot.patch.voxels(VOXEL), plot.result.trees
    ids, seeds = plot.result.tree_ids[voxels.picked], plot.result.stem_ids[voxels.picked]
    middle = trees[np.argmax(trees["points"] * ~trees["cut_by_edge"] + trees["points"] / 10)]
    near = trees["tree_id"][np.argsort(np.hypot((trees["x"] - middle["x"]) / 3, trees["y"] - middle["y"]))[:3]]
    rows = np.flatnonzero(np.isin(ids, near))
    _, firsts, ticks, words = _native.supervoxel_edges(voxels.points[rows], ids[rows], VOXEL, 1)
    centres, owners, edges = ticks / TICKS, ids[rows[firsts]], words.view(_native.EDGE)[:, 0]
    edges, starts = edges[owners[edges["from"]] == owners[edges["to"]]], np.flatnonzero(seeds[rows[firsts]])
    on_length, on_gap = np.exp(shipped_model().links(edges["features"], 1)).T
    graph = csr_matrix(
        (edges["length"] * on_length + edges["gap"] * on_gap, (edges["from"], edges["to"])), (len(centres),) * 2
    )
    costs, before, _ = dijkstra(graph, indices=starts, return_predecessors=True, min_only=True)
    reached, loads = np.flatnonzero(before >= 0), np.ones(len(centres))
    for node in reached[np.argsort(-costs[reached])].tolist():
        loads[before[node]] += loads[node]
    sheet = FieldSheet(np.vstack([centres, centres.mean(axis=0) + np.outer([-12, 12], [1, 0, 0])]), _FROM_THE_SIDE)
    sheet.dots(centres, (215, 218, 215))
    for node in reached[loads[reached] > 5].tolist():
        sheet.line(centres[[before[node], node]], colour_of(owners[node]), int(loads[node] ** 0.3))
    sheet.dots(centres[starts], _INK, 4)
    sheet.save("paths.png")


if __name__ == "__main__":
    forest = scan(
        make_stand(5, ["broadleaf", "pine"], _SIZE), Scanner.drawn("all round", np.random.default_rng(1)), 1, True
    )
    drawn = Plot(Cloud.of(list(forest.xyz.T), PRESETS["auto"].cloud).patches[0], segment(forest.xyz))
    for draw in (draw_terrain, draw_tubes, draw_votes, draw_paths):
        draw(drawn)
