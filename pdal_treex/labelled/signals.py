"""The returns, the intensity and the colour of a window's points, which help to tell species apart."""

from __future__ import annotations

import numpy as np

from ..cloud.array_types import Records
from ..cloud.arrays import Array
from ..inventory.crown_traits import Signals
from ..io.las.fields import fields_of, returns_of

_BANDS = ("red", "green", "blue", "nir")


class SignalReader:
    """Gathers the signals of so many raw points, part by part. The parts may differ in their point format."""

    def __init__(self, count: int) -> None:
        self._returns = np.empty((2, count), np.uint8)
        self._bands: dict[str, Array] = {}
        self._filled = 0

    def append(self, records: Records) -> None:
        rows = slice(self._filled, self._filled + len(records))
        self._filled = rows.stop
        fields = fields_of(records, ("bit_fields", "raw_classification", *_BANDS))
        self._returns[:, rows] = returns_of(fields)
        for name in _BANDS:
            if name in fields and fields[name].any():  # Many files have room for a colour, and none in it.
                if name not in self._bands:
                    self._bands[name] = np.zeros(self._returns.shape[1], fields[name].dtype)
                self._bands[name][rows] = fields[name]

    def signals(self, intensity: Array | None) -> Signals:
        return Signals(intensity, *self._returns, **self._bands)
