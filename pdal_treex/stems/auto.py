"""The `auto` preset's stem detection: which of the traces are trees."""

from __future__ import annotations

import numpy as np

from .. import _native
from ..arrays import Array, group_means, starts_of
from ..patch import BREAST_HEIGHT, VOXEL, Patch, ticks
from ..settings import StemSettings
from .detection import Detection
from .funnel import Funnel
from .rivals import settle_rivals
from .traces import STEP, TUBE, as_rows, axis_at, heights_of, radius_at, split_traces

_ON_THE_GROUND = 1.5  # A trace that starts higher has to make up for it in length.
_FOOT_TUBES = 6
_LOWEST_SEED = 0.05


def detect_by_traces(patch: Patch, heights: Array, settings: StemSettings) -> Detection:
    voxels = patch.voxels(VOXEL)
    voxel_heights = patch.pick(heights, voxels.picked)
    rows, starts = _native.trace_stems(voxels.points, voxel_heights, settings, patch.threads)
    tubes, traces = rows.view(TUBE)[:, 0], split_traces(rows, starts)
    feet = tubes[starts[:-1]]
    sizes = np.rint(group_means(tubes["wall_points"], starts) * np.diff(starts) / 2)
    funnel = Funnel(patch.to_file(np.column_stack([feet["x"], feet["y"], feet["ground"]])), sizes)

    _drop_weak(tubes, starts, funnel, settings)
    _drop_misshapen([traces[i] for i in funnel.alive], funnel, settings)
    _drop_shrubs([traces[i] for i in funnel.alive], funnel, patch, voxel_heights, settings)
    stems = settle_rivals([traces[i] for i in funnel.alive], funnel, settings.min_tree_height)

    seeds = _native.label_stems(
        patch.points, as_rows(np.concatenate([tubes[:0], *stems])), starts_of([len(s) for s in stems]), patch.threads
    )
    seeds[patch.between(heights, -np.inf, _LOWEST_SEED)] = 0
    found = np.array([at_breast_height(stem) for stem in stems]).reshape(-1, 4)
    return Detection(found, seeds, funnel)


def at_breast_height(trace: Array) -> tuple[float, float, float, float]:
    ground = trace["ground"][0]
    level = np.array([ground + BREAST_HEIGHT])
    centre = axis_at(trace, level)[0]
    return centre.real, centre.imag, ground, 2 * radius_at(trace, level)[0]


def _drop_weak(tubes: Array, starts: Array, funnel: Funnel, settings: StemSettings) -> None:
    lengths, first = np.diff(starts) * STEP, tubes[starts[:-1]]
    funnel.at_least("vertical_extent", lengths, "min_extent", settings.min_extent or 0)

    feet = first["z"] - first["ground"]
    reaches = (feet <= _ON_THE_GROUND) | (lengths >= np.maximum(3, feet))
    reason = "starts high up and is too short to be a hidden stem"
    funnel.apply("ground_contact", feet[funnel.alive], reaches[funnel.alive], reason)

    leans = np.hypot(tubes["lean_x"], tubes["lean_y"])
    evidence, noise, lean, wall, outer = (
        group_means(values, starts)
        for values in (tubes["evidence"], tubes["noise"], leans, tubes["wall_points"], tubes["outer_points"])
    )
    # The shorter, more blurred and more leaning a trace, the clearer it has to stand out.
    clear = evidence >= 11.5 + (np.interp(noise, [0.035, 0.06], [9, 20]) + 10 * lean) / lengths
    # A small tree may show only a bare metre under its crown, and a sparse scan only a few points in the open.
    bare = group_means((tubes["evidence"] >= 19) & (tubes["noise"] < 0.035) & (leans < 0.3), starts) * lengths > 0.6
    lone = (lengths >= 3) & (evidence >= 10.5) & (outer < 0.4 * wall) & (noise < 0.025) & (lean < 0.2)
    reason = "too little denser than its surroundings"
    funnel.apply("contrast", evidence[funnel.alive], (clear | bare | lone)[funnel.alive], reason)


def _drop_misshapen(traces: list[Array], funnel: Funnel, settings: StemSettings) -> None:
    feet = [trace[:_FOOT_TUBES] for trace in traces]
    diameters = np.array([2 * np.median(foot["radius"]) for foot in feet])
    leans = np.array([np.hypot(foot["lean_x"].mean(), foot["lean_y"].mean()) for foot in feet])
    arcs = np.array(
        [min(trace["arc"].mean(), 1.2 * foot["arc"].mean()) for trace, foot in zip(traces, feet, strict=True)]
    )
    noises = np.array([foot["noise"].mean() for foot in feet])
    steepest = np.array([1 if heights_of(foot)[0] <= _ON_THE_GROUND else 0.35 for foot in feet])
    steepest = np.minimum(steepest, np.interp(noises, [0.045, 0.06], [1, 0.35]))
    checks = (
        ("diameter", diameters, (diameters >= settings.min_diameter) & (diameters <= settings.max_diameter),
         "outside stems.min_diameter to stems.max_diameter"),
        # A stem seen from one side has a short arc, but a sharp one.
        ("completeness", arcs, arcs >= np.interp(noises, [0.025, 0.045], [0.2, 0.45]), "a short, blurred arc"),
        ("inclination", np.degrees(np.arctan(leans)), leans <= steepest, "leans too far to be trusted"),
    )  # fmt: skip
    left = np.ones(len(traces), bool)
    for step, values, kept, reason in checks:
        funnel.apply(step, values[left], kept[left], reason)
        left &= kept


def _drop_shrubs(
    traces: list[Array], funnel: Funnel, patch: Patch, voxel_heights: Array, settings: StemSettings
) -> None:
    """An upright stem that is lost in its own crown counts if points carry on above it."""
    tops = np.array([trace["highest"][-1] - trace["ground"][0] for trace in traces])
    upright = np.array([np.hypot(trace["lean_x"], trace["lean_y"]).mean() < 0.5 for trace in traces], bool)
    short = np.flatnonzero((tops < settings.min_tree_height) & upright)
    if len(short):
        levels = np.linspace(tops[short], settings.min_tree_height + 0.3, 8).T
        places = []
        for number, heights in zip(short, levels, strict=True):
            z = traces[number]["ground"][0] + heights
            axis = axis_at(traces[number], z)
            places.append(np.column_stack([axis.real, axis.imag, z]))
        probes = ticks(np.concatenate(places))
        near = patch.between(voxel_heights, 0.5, settings.min_tree_height + 1.5)
        low = patch.voxels(VOXEL).points.compress(near, axis=0)
        found = _native.nearest_rows(low, probes, 0.4, patch.threads).reshape(levels.shape) != _native.NO_ROW
        tops[short] = np.where(found.all(axis=1), settings.min_tree_height, tops[short])
    funnel.at_least("tree_height", tops, "min_tree_height", settings.min_tree_height)
