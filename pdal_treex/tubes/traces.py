"""Traces: chains of short tubes up a stem, as the native tracer finds them.

A tube's fields are described in native/tubes/tube.hpp. Its `evidence` is a log-likelihood ratio, its `arc` the share
of its circumference that has points, and its lean is run over rise. Lengths and `noise` are in metres.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Metres, Offsets, Places, Tubes
from ..cloud.arrays import Array, split, starts_of

TUBE = _native.TUBE
STEP = 0.4  # Metres of stem that one tube adds.

_FLOATS_PER_TUBE = TUBE.itemsize // 8
_END_TUBES = 5  # Beyond a trace's end, the axis runs on in the direction of this many tubes.
_FEWEST_FOR_A_DIRECTION = 3  # With fewer tubes, their fitted leans give the direction.
_BEAM_NOISE_FROM = 0.025  # Metres. Noise beyond this comes mostly from a wide beam.
_BEAM_BIAS = 0.7  # The share of that noise which adds to the radius. Calibrated on one UAV plot with field diameters.


@dataclass(frozen=True)
class _Footing:
    """What counts as a trace's foot, and as standing on the ground."""

    on_the_ground: float = 1.5  # Metres. A trace that starts higher has to make up for it in length.
    least_length: float = 3  # Metres. Such a trace needs this length, or the height of its foot if that is more.
    tubes: int = 6  # The foot is this many of the lowest tubes.


FOOTING = _Footing()


def split_traces(tubes: Array, starts: Offsets) -> list[Tubes]:
    """Turns the native code's rows of floats into a list of traces."""
    return split(as_tubes(tubes), starts)


def as_tubes(rows: Array) -> Tubes:
    """Views the native code's rows of floats as tubes with named fields."""
    return rows.view(TUBE)[:, 0]


def as_rows(tubes: Tubes) -> Array:
    """Views tubes as the rows of floats that the native code takes."""
    return np.ascontiguousarray(tubes).view(float).reshape(-1, _FLOATS_PER_TUBE)


def joined(traces: list[Tubes]) -> tuple[Array, Array]:
    """Returns all tubes as rows of floats, and where each trace starts. This is the inverse of `split_traces`."""
    # np.concatenate is slow here: it would compare the fields of each pair of traces.
    all_bytes = bytearray().join(trace.tobytes() for trace in traces)
    rows = np.frombuffer(all_bytes).reshape(-1, _FLOATS_PER_TUBE)
    return rows, starts_of([len(trace) for trace in traces])


def joined_tubes(traces: list[Tubes]) -> tuple[Tubes, Offsets]:
    """Returns all tubes in one array with named fields, and where each trace starts."""
    rows, starts = joined(traces)
    return as_tubes(rows), starts


def heights_of(trace: Tubes) -> Metres:
    """The height of each tube above the ground at the trace's foot."""
    return trace["z"] - trace["ground"][0]


def length_of(trace: Tubes) -> float:
    """The metres of stem that the trace shows. Hidden stretches have no tubes, and so don't count."""
    return len(trace) * STEP


def foot_place(trace: Tubes) -> complex:
    """Where the lowest tube is in plan."""
    return complex(trace["x"][0], trace["y"][0])


def places_of(tubes: Tubes) -> Places:
    return tubes["x"] + 1j * tubes["y"]


def centres_of(tubes: Tubes) -> Metres:
    """The tubes' x, y and z, in three columns."""
    return np.column_stack([tubes["x"], tubes["y"], tubes["z"]])


def mean_lean(tubes: Tubes) -> float:
    """How far the tubes lean together, as run over rise. Leans in opposite directions cancel."""
    return np.hypot(tubes["lean_x"].mean(), tubes["lean_y"].mean())


def clarity_of(trace: Tubes) -> float:
    """A rank for traces of the same stem. It grows with length and evidence, and falls with noise."""
    return (trace["evidence"] / trace["noise"]).sum()


def axis_at(trace: Tubes, levels: Array) -> Places:
    """Where the stem's axis is at each z in `levels`. Beyond the trace's ends it runs straight on."""
    z = trace["z"]
    places = places_of(trace)
    axis = np.interp(levels, z, places)
    if (levels < z[0]).any():
        axis += np.minimum(levels - z[0], 0) * _lean_at_end(trace, places, slice(None, _END_TUBES))
    if (levels > z[-1]).any():
        axis += np.maximum(levels - z[-1], 0) * _lean_at_end(trace, places, slice(-_END_TUBES, None))
    return axis


def _lean_at_end(trace: Tubes, places: Places, end: slice) -> complex:
    """The axis's shift in plan for each metre of rise, over the tubes at one `end`."""
    if len(trace) < _FEWEST_FOR_A_DIRECTION:
        return complex(trace["lean_x"].mean(), trace["lean_y"].mean())
    end_places = places[end]
    end_z = trace["z"][end]
    return complex(end_places[-1] - end_places[0]) / (end_z[-1] - end_z[0])


def median_of(values: Array) -> float:
    """The median of a few values, such as a trace's. For so few, np.median takes ten times as long."""
    ordered = sorted(values.tolist())
    return (ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2


def radius_at(trace: Tubes, levels: Array) -> Metres:
    """The stem's radius at each z in `levels`."""
    return np.interp(levels, trace["z"], trace["radius"])


def bark_radius(tubes: Tubes) -> Metres:
    """Each tube's radius without what noise adds to it, but at least half of the fitted one."""
    radius = tubes["radius"]
    noise = tubes["noise"]
    # Scatter in all directions raises the mean distance from the axis.
    unscattered = np.sqrt(np.maximum(radius**2 - noise**2, 0))
    # The returns from the edge of a wide beam lie outside the bark as well.
    beam_bias = _BEAM_BIAS * np.maximum(noise - _BEAM_NOISE_FROM, 0)
    return np.maximum(unscattered - beam_bias, radius / 2)
