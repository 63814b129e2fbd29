"""Brings any scanner's intensity to the 16-bit scale of the paper's threshold."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arrays import Array

_FULL_SCALES = {"0 to 1": 1, "8-bit": 255, "10-bit": 1023, "12-bit": 4095, "16-bit": 65535}


@dataclass(frozen=True)
class IntensityScale:
    """The range on which a scanner records intensity."""

    name: str
    zero: float = 0  # The value that becomes 0.
    full: float = 0  # The value that becomes 65535.

    @classmethod
    def of(cls, intensity: Array | None) -> IntensityScale:
        """The narrowest usual scale that holds the values. If none does, as with decibels, their range is the scale."""
        if intensity is not None and intensity.dtype.kind == "f":
            intensity = intensity[np.isfinite(intensity)]
        if intensity is None or len(intensity) == 0:
            return cls("absent")
        low = float(intensity.min())
        high = float(intensity.max())
        if low == high:
            return cls("constant")
        for name, full in _FULL_SCALES.items():
            if low >= 0 and high <= full:
                return cls(name, zero=0, full=full)
        return cls(f"{low:g} to {high:g}", zero=low, full=high)

    @property
    def usable(self) -> bool:
        """Whether intensity tells points apart, which it doesn't if it is absent or constant."""
        return self.full > self.zero

    def rescale(self, values: Array) -> Array:
        return (values - self.zero) * (65535 / (self.full - self.zero))
