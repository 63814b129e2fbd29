"""Tells which crowns reach the edge of the scan."""

from __future__ import annotations

import numpy as np

from .. import _native
from ..cloud.array_types import Mask, Ticks
from ..cloud.arrays import Array, cells_with_keys, group_numbers, ranges, starts_of
from ..cloud.patch import VOXEL, Patch
from ..stems.seeds import ticks_in_plan

# A crown is at the scan's edge if a disc just outside it holds no point.
_EMPTY_RADIUS = 2.0  # Metres. Smaller holes are scan shadows.
_EDGE_MARGIN = 0.3  # Metres between the crown and the disc.
_FOOTPRINT_CELL = 0.4  # Metres. The discs are tested against the occupied cells of this size.
_COARSE_SQUARE = 3 * _FOOTPRINT_CELL
_CELL_OFF_CENTRE = 1.5 * _FOOTPRINT_CELL  # No cell's centre lies further from that of its coarse square.


def are_at_edge(patch: Patch, outlines: list[Array]) -> Mask:
    """Which crowns have an empty disc beside them. One is tried outside each corner and the middle of each side."""
    if not outlines:
        return np.zeros(0, bool)
    corners = np.concatenate(outlines) @ np.array([1, 1j])
    starts = starts_of([len(outline) for outline in outlines])
    tree_of_corner = group_numbers(starts)
    first_corner = starts[tree_of_corner]
    corner_count = np.diff(starts)[tree_of_corner]
    number_in_outline = np.arange(len(corners)) - first_corner
    next_corner = first_corner + (number_in_outline + 1) % corner_count
    previous_corner = first_corner + (number_in_outline - 1) % corner_count

    sides = corners[next_corner] - corners
    normals = -1j * sides / np.maximum(abs(sides), 1e-9)
    origins = np.concatenate([corners, corners + sides / 2])
    outwards = np.concatenate([normals + normals[previous_corner], normals])
    outwards = outwards / np.maximum(abs(outwards), 1e-9)
    centres = origins + outwards * (_EMPTY_RADIUS + _EDGE_MARGIN)

    probes = ticks_in_plan(np.column_stack([centres.real, centres.imag]))
    return np.bincount(np.tile(tree_of_corner, 2), _are_empty(patch, probes), len(outlines)) > 0


def _are_empty(patch: Patch, probes: Ticks) -> Mask:
    """Whether the disc round each probe holds the centre of no occupied cell. Coarse squares tell for nearly all."""
    points = patch.voxels(VOXEL).points
    keys, rows, starts = _native.group_squares(points, _COARSE_SQUARE, patch.threads)
    squares = _centres_of(keys, _COARSE_SQUARE)
    doubted = np.flatnonzero(~_have_any_within(probes, squares, _EMPTY_RADIUS - _CELL_OFF_CENTRE, patch.threads))

    near = np.flatnonzero(_have_any_within(squares, probes[doubted], _EMPTY_RADIUS + _CELL_OFF_CENTRE, patch.threads))
    near_points = _native.take_points(points, rows[ranges(starts[near], starts[near + 1])[0]], patch.threads)
    cells = _centres_of(_native.group_squares(near_points, _FOOTPRINT_CELL, patch.threads)[0], _FOOTPRINT_CELL)
    are_empty = np.zeros(len(probes), bool)
    are_empty[doubted] = ~_have_any_within(probes[doubted], cells, _EMPTY_RADIUS, patch.threads)
    return are_empty


def _centres_of(keys: Array, side: float) -> Ticks:
    return ticks_in_plan((cells_with_keys(keys) + 0.5) * side)


def _have_any_within(places: Ticks, points: Ticks, radius: float, threads: int) -> Mask:
    return _native.nearest_rows(points, places, radius, threads) != _native.NO_ROW
