"""Tells dust from thin vegetation, in air that is known to be dusty.

Dust is spread evenly. Vegetation is as dense at a place as the vegetation round it suggests: each cell spreads its
weight over about its own spacing, as in an adaptive kernel density estimate. So a lone cell in a thinly scanned treetop
stays, and one that is as far from densely scanned bark goes. The weights are the cells' chances of being vegetation,
and are found by expectation-maximisation.
"""

from __future__ import annotations

import numpy as np

from .. import _native
from .array_types import Mask, Rows, Ticks
from .arrays import Array

_NEIGHBOURS = 8  # The cells whose weight may reach a suspect.
_SPACING_RANK = 4  # A cell's spacing is its distance from the neighbour of this rank.
_SPREAD = 0.5  # The standard deviation of a cell's kernel, in spacings.
_ROUNDS = 6
_DUST_HARM = 2  # Dust that stays widens a crown, so it counts as much as this many lost points.


def are_dust(cells: Ticks, suspects: Rows, dust_densities: Array, threads: int) -> Mask:
    """Whether each suspect cell is dust. `dust_densities` has the points per cubic metre of air at each suspect."""
    from scipy.spatial import cKDTree

    metres = cells / _native.TICKS_PER_METRE
    ranks = range(2, min(_NEIGHBOURS + 2, len(cells) + 1))  # The nearest is the suspect itself.
    distances, neighbours = cKDTree(metres, balanced_tree=False).query(metres[suspects], ranks, workers=threads)
    distinct, numbers = np.unique(neighbours, return_inverse=True)
    spacings = _native.kth_distances(cells, cells[distinct], _SPACING_RANK + 1, threads)
    spreads = _SPREAD * spacings[numbers].reshape(neighbours.shape)
    kernels = np.exp(-((distances / spreads) ** 2) / 2) / (np.sqrt(2 * np.pi) * spreads) ** 3

    weights = np.ones(len(cells))
    for _ in range(_ROUNDS):
        vegetation = (kernels * weights[neighbours]).sum(axis=1)
        weights[suspects] = vegetation / (vegetation + _DUST_HARM * dust_densities)
    return weights[suspects] < 0.5
