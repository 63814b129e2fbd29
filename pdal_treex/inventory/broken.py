"""Stems that have lost their crown or their top."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..cloud.array_types import Mask, StemMeasures, Table, Tubes
from ..tubes.traces import bark_radius, median_of

# Lengths are in metres.
_STUBS, _STUBS_PER_DBH = 0.5, 2.5  # A crown no wider than this is none.
_NEAR_THE_TOP, _BLUNT_SHARE, _THINNEST_BREAK = 1.2, 0.55, 0.08
_MOST_NOISE = 0.25  # Of the radius. In a blurred scan no stem seems to thin.


def are_broken(table: Table, stems: StemMeasures, traces: Sequence[Tubes]) -> Mask:
    """A stem that shows, and either bears no crown or is still thick at the tree's top."""
    girths, tops = stems["girth"], stems["z"] + table["height_m"]
    are_blunt = np.zeros(len(table), bool)
    for row, trace in enumerate(traces):
        if len(trace) and trace["z"][-1] > tops[row] - _NEAR_THE_TOP:
            radius, noise = median_of(bark_radius(trace[-3:])), median_of(trace["noise"][-3:])
            are_blunt[row] = (
                2 * radius > max(_BLUNT_SHARE * girths[row], _THINNEST_BREAK) and noise < _MOST_NOISE * radius
            )
    return are_blunt | (table["crown_diameter_m"] < _STUBS + _STUBS_PER_DBH * girths)
