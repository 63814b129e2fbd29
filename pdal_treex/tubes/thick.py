"""Stems too thick or too fluted for the tracer's windows. In a shrunken copy of the cloud they are ordinary ones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import _native
from ..cloud.array_types import Metres, Ticks, Tubes
from ..cloud.arrays import Array
from ..cloud.patch import VOXEL
from ..settings import StemSettings
from .traces import FOOTING, STEP, TUBE, axis_at, heights_of, radius_at, split_traces

# Metres.
THINNEST = 1.2
_SHRINK = 4
_STARTS, _HIGHEST = (1.2, 4.0), 24
_FEWEST_VOXELS = 3  # In a cell of bark. Fewer are foliage, or a scan too sparse to tell.
# A conifer seen from above is a hollow cone, but its wall is blurred.
_MOST_NOISE, _MOST_INSIDE, _LEAST_ARC, _LEAST_EVIDENCE, _MOST_LEAN = 0.09, 0.05, 0.3, 16, 0.3
_NOISE_PER_DIAMETER = 0.015
_FEWEST_TUBES, _LEAST_SLENDERNESS = 3, 1.5  # Length over diameter: a boulder is stouter.
_SAME_STEM = 0.1  # The share of the radius by which two traces of it may differ.
_LENGTHS = ("x", "y", "z", "radius", "noise", "lowest", "highest", "ground")


def thick_traces(voxels: Ticks, heights: Metres, settings: StemSettings, threads: int) -> list[Tubes]:
    """The clearest first. A stem may have several."""
    if settings.max_diameter <= THINNEST:
        return []
    wanted = _native.between(heights, 0, _HIGHEST, threads)
    picked, _, starts = _native.voxelise(voxels, wanted, _SHRINK * VOXEL, False, True, threads)
    rows = picked[np.diff(starts) >= _FEWEST_VOXELS]
    low, high = np.divide(_STARTS, _SHRINK)
    shrunken = replace(settings, min_height=low, max_height=high, max_diameter=settings.max_diameter / _SHRINK)
    tubes, starts = _native.trace_stems(voxels[rows] // _SHRINK, heights[rows] / _SHRINK, None, shrunken, threads)
    tubes[:, np.isin(TUBE.names or (), _LENGTHS)] *= _SHRINK
    traces = list(filter(_is_stem, split_traces(tubes, starts)))
    traces.sort(key=lambda trace: -(trace["evidence"] / trace["noise"]).sum())
    return [_in_short_steps(trace) for trace in traces]


def _is_stem(trace: Tubes) -> bool:
    diameter = 2 * np.median(trace["radius"][:_FEWEST_TUBES])
    if len(trace) < _FEWEST_TUBES or diameter < THINNEST:
        return False
    length = trace["highest"][-1] - trace["ground"][0]
    return bool(
        np.median(trace["noise"]) <= max(_MOST_NOISE, _NOISE_PER_DIAMETER * diameter)
        and trace["inner_points"].sum() <= _MOST_INSIDE * trace["wall_points"].sum()
        and trace["arc"].mean() >= _LEAST_ARC
        and trace["evidence"].mean() >= _LEAST_EVIDENCE
        and np.hypot(trace["lean_x"].mean(), trace["lean_y"].mean()) <= _MOST_LEAN
        and length >= max(_LEAST_SLENDERNESS * diameter, 2 * heights_of(trace)[0])
    )


def _in_short_steps(trace: Tubes) -> Array:
    levels = np.arange(max(trace["lowest"][0] - STEP, trace["ground"][0] + STEP), trace["highest"][-1], STEP)
    tubes, axis = np.zeros(len(levels), TUBE), axis_at(trace, levels)
    for name in TUBE.names or ():
        tubes[name] = np.interp(levels, trace["z"], trace[name])
    tubes["x"], tubes["y"], tubes["z"] = axis.real, axis.imag, levels
    tubes["lowest"], tubes["highest"] = levels - STEP / 2, levels + STEP / 2
    return tubes


def lies_on(trace: Tubes, thick: Tubes) -> bool:
    """Whether the trace's foot is within the thick stem, or on its bark."""
    foot = trace[:1]
    apart = abs(axis_at(thick, foot["z"]) - (foot["x"] + 1j * foot["y"]))[0]
    return bool(apart < np.interp(foot["z"][0], thick["z"], thick["radius"] + 2 * thick["noise"]))


def follows(trace: Tubes, thick: Tubes) -> bool:
    """Whether an ordinary trace has found the thick stem too. It is then the more exact."""
    foot = trace[: FOOTING.tubes]
    radii = radius_at(thick, foot["z"])
    misfits = abs(axis_at(thick, foot["z"]) - axis_at(trace, foot["z"])) + abs(radii - foot["radius"])
    return bool(2 * len(trace) >= len(thick) and (misfits < _SAME_STEM * radii).all())
