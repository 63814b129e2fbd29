"""The classified ground of a sparse scan, checked against the ground that we find among a sample of its points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Mask, Metres, Rows, Ticks
from ..cloud.arrays import KEYS_AROUND
from ..cloud.patch import TICKS, Patch
from .blocks import Blocks
from .kriging import kriged_levels
from .raster import blocks_under, heights_over_samples

SAMPLE_CELL = 1.0  # Metres. The classified point nearest the centre of each such square stands for the others.
_COARSE_CELL = 2.0  # Metres. Our own ground is found among the lowest points of such squares.
_ON_OUR_GROUND = 0.3  # Metres. A classified point that lies so near that ground isn't doubted.

# Round a classified point that lies further off, we take a closer look: both kinds of points are sampled more finely.
_FAR_OFF = 0.6  # Metres.
_FINE_CELL = 0.25  # Metres.
_FINE_TOLERANCE = 0.15  # Metres. A low point that lies so near our ground is part of it.

# One of our own samples stays beside the classified ones only if it lies well beneath them, or if they leave the
# level unsure.
_BENEATH = 0.3  # Metres. A sample must lie this far beneath, apart from the kriging's error.
_BENEATH_ERRORS = 2  # The kriging's error counts this many times.
_UNSURE = 0.45  # Metres. With so large an error, the level is unsure.


@dataclass(frozen=True)
class GroundSamples:
    classified_rows: Rows  # The patch's rows of the classified samples that passed the check.
    classified: Ticks  # Their points.
    added: Ticks  # Our own samples, where those add something.

    @property
    def points(self) -> Ticks:
        return np.concatenate([self.classified, self.added])


@dataclass(frozen=True)
class GroundCheck:
    """A coarse ground for the sparse blocks of a patch. No class has a say in it."""

    patch: Patch
    is_sparse: Mask  # Whether each point lies in a sparse block.
    may_be_ground: Mask  # The last returns among those.
    our_samples: Ticks

    @classmethod
    def of(cls, patch: Patch, blocks: Blocks, is_last: Mask | None) -> GroundCheck:
        threads = patch.threads
        is_sparse = blocks.points_in(~blocks.are_dense, patch.points)
        may_be_ground = is_sparse if is_last is None else is_sparse & is_last
        if not may_be_ground.any():
            may_be_ground = is_sparse
        lowest = patch.at(_native.pick_in_squares(patch.points, may_be_ground, _COARSE_CELL, True, threads))
        rows = _native.find_ground(lowest, None, None, threads)
        if len(rows) == 0:
            rows = np.array([lowest[:, 2].argmin()])
        return cls(patch, is_sparse, may_be_ground, lowest[rows])

    def samples(self, is_classified: Mask) -> GroundSamples:
        """Thins the classified ground and leaves out its plain mistakes. Our samples fill in what it has missed.

        What doesn't lie on our ground goes through the ground filter, which allows it to be much rougher than usual.
        """
        patch = self.patch
        threads = patch.threads
        is_classified = is_classified & self.is_sparse
        rows = _native.pick_in_squares(patch.points, is_classified, SAMPLE_CELL, False, threads)
        if len(rows) == 0:
            return self._without_classified()
        rows, rises, fine_samples = self._looked_at_closely(rows, is_classified)
        classified = patch.at(rows)
        is_settled = abs(rises) <= _ON_OUR_GROUND
        added = _adding_to(classified[is_settled], self.our_samples, threads)

        candidates = np.concatenate([classified, added, fine_samples])
        is_trusted = np.arange(len(candidates)) < len(classified)
        is_settled = np.concatenate([is_settled, np.zeros(len(added), bool), np.ones(len(fine_samples), bool)])
        kept = _native.find_ground(candidates, is_trusted, is_settled, threads)
        is_ours = ~is_trusted[kept]
        if is_ours.all():
            return self._without_classified()
        rows = rows[kept[~is_ours]]
        classified = patch.at(rows)
        return GroundSamples(rows, classified, _adding_to(classified, candidates[kept[is_ours]], threads))

    def _without_classified(self) -> GroundSamples:
        return GroundSamples(np.zeros(0, np.uint32), self.our_samples[:0], self.our_samples)

    def _looked_at_closely(self, rows: Rows, is_classified: Mask) -> tuple[Rows, Metres, Ticks]:
        """Samples more finely round those of the classified `rows` that lie far off our ground.

        Returns all classified rows, their rises over our ground, and the finer samples of that ground.
        """
        patch = self.patch
        threads = patch.threads
        rises = self._rises(patch.at(rows))
        far_off = patch.at(rows[abs(rises) > _FAR_OFF])
        if len(far_off) == 0:
            return rows, rises, far_off
        squares, _ = _native.count_in_squares(far_off, None, _COARSE_CELL, threads)
        squares = np.unique(squares[:, None] + KEYS_AROUND)
        is_near = _native.lie_in_squares(patch.points, squares, _COARSE_CELL, threads)
        near_rows = np.flatnonzero(is_near).astype(np.uint32)
        near = patch.at(near_rows)

        fine_rows = near_rows[_native.pick_in_squares(near, is_classified[near_rows], _FINE_CELL, True, threads)]
        fine_rows = fine_rows[~np.isin(fine_rows, rows)]
        is_unclassified = self.may_be_ground[near_rows] & ~is_classified[near_rows]
        lows = near[_native.pick_in_squares(near, is_unclassified, _FINE_CELL, True, threads)]
        fine_rises, low_rises = np.split(self._rises(np.concatenate([patch.at(fine_rows), lows])), [len(fine_rows)])
        return np.append(rows, fine_rows), np.append(rises, fine_rises), lows[abs(low_rises) <= _FINE_TOLERANCE]

    def _rises(self, points: Ticks) -> Metres:
        """How far the points lie over our ground."""
        threads = self.patch.threads
        blocks = blocks_under(points, _COARSE_CELL, threads)
        neighbours = 0  # Such wide cells are kriged, and no planes are fitted.
        return heights_over_samples(points, blocks, self.our_samples, _COARSE_CELL, neighbours, threads)


def _adding_to(classified: Ticks, our_samples: Ticks, threads: int) -> Ticks:
    """Those of our samples that lie well beneath the classified ones, or where those leave the level unsure."""
    if len(classified) == 0 or len(our_samples) == 0:
        return our_samples
    levels, errors = kriged_levels(classified, our_samples, threads)
    depths = levels - our_samples[:, 2] / TICKS
    return our_samples[(depths >= _BENEATH + _BENEATH_ERRORS * errors) | (errors >= _UNSURE)]
