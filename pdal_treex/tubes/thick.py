"""Traces stems that are too thick or too fluted for the tracer's windows. In a shrunken cloud they are ordinary."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import _native
from ..cloud.array_types import Metres, Rows, Ticks, Tubes
from ..cloud.patch import VOXEL
from ..settings import StemSettings
from .traces import FOOTING, STEP, TUBE, axis_at, clarity_of, heights_of, mean_lean, places_of, radius_at, split_traces

THINNEST = 1.2  # Metres of diameter. Thinner stems are left to the ordinary tracer.

# The search. Heights are metres above the ground, before the cloud is shrunk.
_SHRINK = 4  # All lengths are divided by this.
_LOWEST_START = 1.2
_HIGHEST_START = 4.0
_HIGHEST = 24  # No trace is followed further up.
_FEWEST_VOXELS = 3  # In a cell of bark. Fewer are foliage, or a scan too sparse to tell.
_LENGTH_FIELDS = ("x", "y", "z", "radius", "noise", "lowest", "highest", "ground")  # These grow back afterwards.

# What a thick trace needs to count as a stem.
_FEWEST_TUBES = 3
_MOST_NOISE = 0.09  # Metres. A conifer seen from above is a hollow cone, but its wall is blurred.
_NOISE_PER_DIAMETER = 0.015  # The very thickest stems may have this much instead.
_MOST_INSIDE = 0.05  # Points within the wall, for each point in it.
_LEAST_ARC = 0.3  # A share of the circumference.
_LEAST_EVIDENCE = 16  # As a log-likelihood ratio.
_MOST_LEAN = 0.3  # Run over rise.
_LEAST_SLENDERNESS = 1.5  # Length over diameter. A boulder is stouter.

_SAME_STEM = 0.1  # The share of the radius by which two traces of one stem may differ.


def thick_traces(voxels: Ticks, heights: Metres, settings: StemSettings, threads: int) -> list[Tubes]:
    """Returns the traces of thick stems, the clearest first. One stem may have several."""
    if settings.max_diameter <= THINNEST:
        return []
    rows = _one_voxel_per_full_cell(voxels, heights, threads)
    traces = _trace_shrunken(voxels[rows] // _SHRINK, heights[rows] / _SHRINK, settings, threads)
    stems = [trace for trace in traces if _is_stem(trace)]
    stems.sort(key=lambda trace: -clarity_of(trace))
    return [_in_ordinary_steps(trace) for trace in stems]


def _one_voxel_per_full_cell(voxels: Ticks, heights: Metres, threads: int) -> Rows:
    """Thins the voxels to cells that will shrink to the usual voxel size, and leaves out the nearly empty cells."""
    is_low = _native.between(heights, 0, _HIGHEST, threads)
    picked, _, starts = _native.voxelise(voxels, is_low, _SHRINK * VOXEL, False, True, threads)
    return picked[np.diff(starts) >= _FEWEST_VOXELS]


def _trace_shrunken(voxels: Ticks, heights: Metres, settings: StemSettings, threads: int) -> list[Tubes]:
    """Traces a shrunken cloud, and returns the traces at their true size."""
    shrunken_settings = replace(
        settings,
        min_height=_LOWEST_START / _SHRINK,
        max_height=_HIGHEST_START / _SHRINK,
        max_diameter=settings.max_diameter / _SHRINK,
    )
    tubes, starts = _native.trace_stems(voxels, heights, None, shrunken_settings, threads)
    is_length = np.isin(TUBE.names or (), _LENGTH_FIELDS)
    tubes[:, is_length] *= _SHRINK
    return split_traces(tubes, starts)


def _is_stem(trace: Tubes) -> bool:
    diameter = 2 * np.median(trace["radius"][:_FEWEST_TUBES])
    if len(trace) < _FEWEST_TUBES or diameter < THINNEST:
        return False
    top_height = trace["highest"][-1] - trace["ground"][0]
    foot_height = heights_of(trace)[0]
    return bool(
        np.median(trace["noise"]) <= max(_MOST_NOISE, _NOISE_PER_DIAMETER * diameter)
        and trace["inner_points"].sum() <= _MOST_INSIDE * trace["wall_points"].sum()
        and trace["arc"].mean() >= _LEAST_ARC
        and trace["evidence"].mean() >= _LEAST_EVIDENCE
        and mean_lean(trace) <= _MOST_LEAN
        and top_height >= max(_LEAST_SLENDERNESS * diameter, 2 * foot_height)
    )


def _in_ordinary_steps(trace: Tubes) -> Tubes:
    """Interpolates a tube at every `STEP`. Those from the shrunken cloud stand further apart."""
    bottom = max(trace["lowest"][0] - STEP, trace["ground"][0] + STEP)
    levels = np.arange(bottom, trace["highest"][-1], STEP)
    tubes = np.zeros(len(levels), TUBE)
    for name in TUBE.names or ():
        tubes[name] = np.interp(levels, trace["z"], trace[name])
    axis = axis_at(trace, levels)
    tubes["x"] = axis.real
    tubes["y"] = axis.imag
    tubes["z"] = levels
    tubes["lowest"] = levels - STEP / 2
    tubes["highest"] = levels + STEP / 2
    return tubes


def lies_on(trace: Tubes, thick: Tubes) -> bool:
    """Whether the trace's lowest tube is within the thick stem, or on its bark."""
    lowest = trace[:1]
    from_axis = abs(axis_at(thick, lowest["z"]) - places_of(lowest))[0]
    outer_radius = np.interp(lowest["z"][0], thick["z"], thick["radius"] + 2 * thick["noise"])
    return bool(from_axis < outer_radius)


def follows(trace: Tubes, thick: Tubes) -> bool:
    """Whether an ordinary trace has found the thick stem too. It is then the more exact of the two."""
    foot = trace[: FOOTING.tubes]
    radii = radius_at(thick, foot["z"])
    axis_misfits = abs(axis_at(thick, foot["z"]) - axis_at(trace, foot["z"]))
    radius_misfits = abs(radii - foot["radius"])
    is_long_enough = 2 * len(trace) >= len(thick)
    return bool(is_long_enough and (axis_misfits + radius_misfits < _SAME_STEM * radii).all())
