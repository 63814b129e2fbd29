"""Models that lie between others. Networks that were refitted from one start are alike enough to be averaged."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..canopy.model import Model
from ..canopy.network import Network
from ..cloud.arrays import Array


def blended(start: Model, pupils: Sequence[Model], share: float) -> Model:
    """Returns the model that lies that `share` of the way from the start to the mean of the pupils."""
    return replace(
        start,
        votes=blended_network(start.votes, [pupil.votes for pupil in pupils], share),
        score=blended_network(start.score, [pupil.score for pupil in pupils], share),
        selection=blended_network(start.selection, [pupil.selection for pupil in pupils], share),
        margins=_between(start.margins, [pupil.margins for pupil in pupils], share),
    )


def blended_network(start: Network, pupils: Sequence[Network], share: float) -> Network:
    by_array = zip(start.arrays, *(pupil.arrays for pupil in pupils), strict=True)
    exact = Network.of(_between(old, new, share) for old, *new in by_array)
    return Network.of(exact.arrays)  # Rounded, so that a saved model answers as this one does.


def _between(old: Array, new: Sequence[Array], share: float) -> Array:
    return (1 - share) * old.astype(np.float32) + share * np.mean(new, axis=0, dtype=np.float32)
