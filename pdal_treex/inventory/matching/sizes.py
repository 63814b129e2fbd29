"""What the trees' sizes say about which may be the same, and about which of them show from above."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...cloud.array_types import Rows
from ...cloud.arrays import Array

if TYPE_CHECKING:
    from .lists import TreeList

# The measures by which two trees are compared, the most telling first. The last is the DBH where there is one, and
# else the DBH that goes with the crown. It compares a taped stem with a treetop.
_DBH, _HEIGHT, _LIKELY_DBH = _MEASURES = range(3)
_USUAL_ERRORS = (0.15, 0.15, 0.4)  # The errors of their logarithms.
_LEAST_ERRORS = (0.05, 0.05, 0.25)

_FEWEST_PAIRS = 9  # It takes so many known pairs to tell the growth and the error of a size.
_WRONG_SIZE_SHARE = 0.08  # This share of true pairs have a size that is plainly wrong.
_MOST_LIKENESS = 8  # The highest odds that sizes alone can give.

# Jucker et al. 2017, for all the world's forests: the DBH is this factor times a power of height times crown width.
_DBH_PER_CROWN = 0.00557
_CROWN_POWER = 0.809
_USUAL_WIDTH_SHARE = 0.25  # A crown's width as a share of the tree's height, where it isn't known.

# A tree is overtopped if its top lies under the cone of a neighbour's crown. Only the neighbours' ranks matter, so
# one curve of height on DBH serves for all forests. The values suit mixed mountain forest.
_HEIGHT_AT_A_METRE = 45  # Metres, for a DBH of one metre. The height goes with the root of the DBH.
_CONE_SLOPE = 2  # Metres down for each metre out.
_RIVALS = 12  # So many neighbours may overtop a tree.
_LOG_ODDS_PER_CLEARANCE = 5  # The clearance over the neighbours' cones is a share of the tree's height.


class Likeness:
    """How much likelier a moving tree's size is if it is a certain fixed tree, than if it is any of the fixed list."""

    def __init__(self, moving: TreeList, fixed: TreeList, pairs: tuple[Rows, Rows] | None = None) -> None:
        """Known `pairs` of moving and fixed rows say how much the sizes have grown, and how well they agree."""
        self._moving_sizes = _log_sizes(moving)
        self._fixed_sizes = _log_sizes(fixed)
        self._errors = list(_USUAL_ERRORS)
        self._chance_agreement = np.full_like(self._moving_sizes, np.nan)
        for measure in _MEASURES:
            if pairs is not None:
                self._learn_from_pairs(measure, *pairs)
            if np.isfinite(self._fixed_sizes[measure]).any():
                typical_sizes = np.nanquantile(self._fixed_sizes[measure], np.linspace(0.01, 0.99, 40))
                gaps = self._moving_sizes[measure, :, None] - typical_sizes
                self._chance_agreement[measure] = self._agreement(measure, gaps).mean(axis=1)

    def __call__(self, moving_rows: Rows, fixed_rows: Rows) -> Array:
        """The odds for each pair, by the first measure that both trees have. Two would count the size twice."""
        odds = self._odds(_DBH, moving_rows, fixed_rows)
        for measure in (_HEIGHT, _LIKELY_DBH):
            if np.isnan(odds).any():
                odds = np.where(np.isnan(odds), self._odds(measure, moving_rows, fixed_rows), odds)
        return _WRONG_SIZE_SHARE + (1 - _WRONG_SIZE_SHARE) * np.minimum(np.nan_to_num(odds, nan=1), _MOST_LIKENESS)

    def _learn_from_pairs(self, measure: int, moving_rows: Rows, fixed_rows: Rows) -> None:
        gaps = self._fixed_sizes[measure, fixed_rows] - self._moving_sizes[measure, moving_rows]
        if np.isfinite(gaps).sum() < _FEWEST_PAIRS:
            return
        growth = np.nanmedian(gaps)
        self._moving_sizes[measure] += growth
        robust_deviation = 1.5 * float(np.nanmedian(abs(gaps - growth)))
        self._errors[measure] = max(robust_deviation, _LEAST_ERRORS[measure])

    def _odds(self, measure: int, moving_rows: Rows, fixed_rows: Rows) -> Array:
        gaps = self._moving_sizes[measure, moving_rows] - self._fixed_sizes[measure, fixed_rows]
        return self._agreement(measure, gaps) / self._chance_agreement[measure, moving_rows]

    def _agreement(self, measure: int, gaps: Array) -> Array:
        """The density of a t distribution with 5 degrees of freedom, scaled to 1 where the sizes are equal."""
        cube_root = 1 / (1 + (gaps / self._errors[measure]) ** 2 / 5)
        return cube_root * cube_root * cube_root


def _log_sizes(trees: TreeList) -> Array:
    """The logarithms of the trees' sizes, with a row for each measure."""
    widths = np.where(trees.crown_widths > 0, trees.crown_widths, _USUAL_WIDTH_SHARE * trees.heights)
    dbh_by_crown = _DBH_PER_CROWN * abs(trees.heights * widths) ** _CROWN_POWER
    sizes = np.array([trees.dbh, trees.heights, np.where(trees.dbh > 0, trees.dbh, dbh_by_crown)], float)
    return np.log(np.where(sizes > 0, sizes, np.nan))


def chances_to_be_overtopped(trees: TreeList, most_in_sight: float) -> Array:
    """For each tree, the probability that its top lies under its neighbours' crowns. It is 0 without a size.

    No more than the share `most_in_sight` are likelier to show than not: those that stand clearest.
    """
    from scipy.spatial import KDTree
    from scipy.special import expit

    if len(trees) < 2:
        return np.zeros(len(trees))
    has_mostly_dbh = 2 * (trees.dbh > 0).sum() >= (trees.heights > 0).sum()
    heights = _HEIGHT_AT_A_METRE * np.sqrt(abs(trees.dbh)) if has_mostly_dbh else trees.heights
    heights = np.where(heights > 0, heights, np.nan)

    xy = np.column_stack([trees.places.real, trees.places.imag])
    ranks = range(2, min(_RIVALS + 1, len(trees)) + 1)  # Each tree is its own nearest.
    distances, rivals = KDTree(xy).query(xy, ranks)
    cones = np.fmax.reduce(heights[rivals] - _CONE_SLOPE * distances, axis=1)
    clearances = np.where(trees.are_crowns, np.nan, (heights - cones) / heights)
    if np.isnan(clearances).all():
        return np.zeros(len(trees))
    needed_clearance = max(np.nanquantile(clearances, 1 - min(most_in_sight, 1)), 0)
    return np.nan_to_num(expit(_LOG_ODDS_PER_CLEARANCE * (needed_clearance - clearances)))
