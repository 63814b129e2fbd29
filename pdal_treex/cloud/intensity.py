"""Brings any scanner's intensity to the 16-bit scale of the paper's threshold."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arrays import Array

_FULL_SCALES = {"0 to 1": 1, "8-bit": 255, "10-bit": 1023, "12-bit": 4095, "16-bit": 65535}


@dataclass(frozen=True)
class IntensityScale:
    name: str
    zero: float = 0
    full: float = 0

    @classmethod
    def of(cls, intensity: Array | None) -> IntensityScale:
        if intensity is not None and intensity.dtype.kind == "f":
            intensity = intensity[np.isfinite(intensity)]
        if intensity is None or len(intensity) == 0:
            return cls("absent")
        low, high = float(intensity.min()), float(intensity.max())
        if low == high:
            return cls("constant")
        for name, full in _FULL_SCALES.items():
            if low >= 0 and high <= full:
                return cls(name, 0, full)
        return cls(f"{low:g} to {high:g}", low, high)

    @property
    def usable(self) -> bool:
        return self.full > self.zero

    def rescale(self, values: Array) -> Array:
        return (values - self.zero) * (65535 / (self.full - self.zero))
