"""Decides whether a trace in a labelled tree is its stem. Almost any crown holds something to trace."""

from __future__ import annotations

import numpy as np

from ..cloud.array_types import Tubes
from ..settings import StemSettings
from .ramp import Ramp
from .traces import FOOTING, heights_of, length_of, mean_lean, median_of

# Evidence is the tracer's log-likelihood ratio. Noise is in metres, and a lean is run over rise.
_LEAST_EVIDENCE = 11.5  # For a long, sharp and upright trace. The next two add to it, divided by the trace's length.
_EVIDENCE_BY_NOISE = Ramp({0.035: 9, 0.06: 20})
_EVIDENCE_PER_LEAN = 10
_LEAST_ARC_BY_NOISE = Ramp({0.025: 0.2, 0.045: 0.45})  # A stem seen from one side has a short arc, but a sharp one.
_MOST_LEAN_BY_NOISE = Ramp({0.045: 1.4, 0.06: 0.35})
_MOST_LEAN_IN_THE_AIR = 0.35  # For a trace that doesn't start on the ground, and so may be a limb.


def is_plausible(trace: Tubes, settings: StemSettings) -> bool:
    foot = trace[: FOOTING.tubes]
    foot_height = heights_of(trace)[0]
    foot_noise = foot["noise"].mean()

    least_length = settings.min_extent or 0
    most_lean = _MOST_LEAN_BY_NOISE(foot_noise)
    is_grounded = foot_height <= FOOTING.on_the_ground
    if not is_grounded:
        least_length = max(least_length, FOOTING.least_length, foot_height)
        most_lean = min(most_lean, _MOST_LEAN_IN_THE_AIR)

    return bool(
        length_of(trace) >= least_length
        and trace["evidence"].mean() >= _needed_evidence(trace)
        and settings.min_diameter <= 2 * median_of(foot["radius"]) <= settings.max_diameter
        and min(trace["arc"].mean(), foot["arc"].mean()) >= _LEAST_ARC_BY_NOISE(foot_noise)
        and mean_lean(foot) <= most_lean
    )


def _needed_evidence(trace: Tubes) -> float:
    """The shorter, more blurred and more leaning a trace is, the more clearly it has to stand out."""
    for_noise = _EVIDENCE_BY_NOISE(trace["noise"].mean())
    for_lean = _EVIDENCE_PER_LEAN * np.hypot(trace["lean_x"], trace["lean_y"]).mean()
    return _LEAST_EVIDENCE + (for_noise + for_lean) / length_of(trace)
