"""Whether a trace in a labelled tree is its stem. Almost any crown holds something to trace."""

from __future__ import annotations

import numpy as np

from ..cloud.array_types import Tubes
from ..settings import StemSettings
from .ramp import Ramp
from .traces import FOOTING, STEP, heights_of, median_of

# Lengths and noise are in metres, leans are run over rise, and evidence is the tracer's log-likelihood ratio.
# The shorter, more blurred and more leaning a trace, the clearer it has to stand out.
_LEAST_EVIDENCE, _FOR_BLUR, _FOR_LEAN = 11.5, Ramp({0.035: 9, 0.06: 20}), 10
_LEAST_ARC = Ramp({0.025: 0.2, 0.045: 0.45})  # By noise: a stem seen from one side is short but sharp.
_MOST_LEAN, _MOST_LEAN_IN_THE_AIR = Ramp({0.045: 1.4, 0.06: 0.35}), 0.35  # The first by noise.


def is_plausible(trace: Tubes, settings: StemSettings) -> bool:
    length, start, foot = len(trace) * STEP, heights_of(trace)[0], trace[: FOOTING.tubes]
    grounded, leans = start <= FOOTING.on_the_ground, np.hypot(trace["lean_x"], trace["lean_y"])
    needed = _LEAST_EVIDENCE + (_FOR_BLUR(trace["noise"].mean()) + _FOR_LEAN * leans.mean()) / length
    foot_noise, foot_lean = foot["noise"].mean(), np.hypot(foot["lean_x"].mean(), foot["lean_y"].mean())
    return bool(
        length >= max(settings.min_extent or 0, 0 if grounded else max(FOOTING.least_length, start))
        and trace["evidence"].mean() >= needed
        and settings.min_diameter <= 2 * median_of(foot["radius"]) <= settings.max_diameter
        and min(trace["arc"].mean(), foot["arc"].mean()) >= _LEAST_ARC(foot_noise)
        and foot_lean <= min(_MOST_LEAN(foot_noise), np.inf if grounded else _MOST_LEAN_IN_THE_AIR)
    )
