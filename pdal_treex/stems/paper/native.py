"""The `native` engine: our own code for the steps that the paper takes from libraries. `library` describes each."""

from __future__ import annotations

import numpy as np

from ..._native import dbscan, outline_diameters
from ...cloud.array_types import Ticks

__all__ = ["dbscan", "main_axis", "outline_diameters"]


def main_axis(points: Ticks) -> tuple[float, float]:
    """Returns the first principal component's share of the variance, and its angle from the vertical in degrees."""
    centred = points - points.mean(axis=0)
    variances, axes = np.linalg.eigh(centred.T @ centred)  # The largest comes last.
    share = variances[-1] / max(variances.sum(), 1e-12)
    cosine = min(abs(axes[2, -1]), 1)
    return share, np.degrees(np.arccos(cosine))
