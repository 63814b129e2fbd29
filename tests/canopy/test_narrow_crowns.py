"""Where crowns are narrow, smaller cells vote."""

import numpy as np
import pytest
from helpers import scores, ticks

from pdal_treex import segment
from pdal_treex.canopy.model import shipped_model
from pdal_treex.canopy.votes import canopy_of
from pdal_treex.cloud.patch import TICKS, VOXEL, Patch
from pdal_treex.synthetic.scanner import Scanner, scan
from pdal_treex.synthetic.stands import make_stand

SHRINKING = 0.3


@pytest.fixture(scope="module")
def pines():
    """Pines of up to 15 m."""
    stand = make_stand(20_032, ["pine"], size=36, cover=0.8, layered=False, style="solid", slope=0, grain=5)
    return scan(stand, Scanner("aircraft", 2, 10, 0.05, 1))


@pytest.fixture(scope="module")
def young_beside_old(pines):
    """The shrunken stand begins at x = 0, where the full-sized one ends."""
    old = pines.xyz - [pines.xyz[:, 0].max(), 0, 0]
    return np.vstack([old, pines.xyz * SHRINKING]), np.append(pines.heights, pines.heights * SHRINKING).astype(
        np.float32
    )


def canopy_at(xyz, heights, threads=2):
    patch = Patch(ticks(xyz), np.zeros(3), np.ones(3), None, threads)
    return patch, canopy_of(patch, heights, shipped_model().votes)


def test_a_shrunken_stand_keeps_its_trees(pines):
    full_size = scores(segment(pines.xyz).tree_ids, pines.tree_ids)
    shrunken = scores(segment(pines.xyz * SHRINKING).tree_ids, pines.tree_ids)
    assert full_size["f1"] > 0.6
    assert shrunken["f1"] > 0.8 * full_size["f1"]


def test_only_the_young_part_of_a_scan_is_enlarged(young_beside_old):
    votes = canopy_at(*young_beside_old)[1].votes
    x = votes["place"][:, 0] / TICKS
    assert (votes["zoom"][x < -3.2] == 1).all()
    assert (votes["zoom"][x > 3.2] > 1).mean() > 0.75


def test_each_voxel_lies_in_one_cell_of_whichever_size(young_beside_old):
    xyz, heights = young_beside_old
    patch, canopy = canopy_at(xyz, heights)
    voxels = patch.voxels(VOXEL)
    is_vegetation = heights[voxels.picked] > 0.3
    is_vegetation[patch.strays] = False
    assert np.array_equal(canopy.cell_of_voxel != 0, is_vegetation)
    assert np.array_equal(canopy.cell_of_voxel[canopy.central_voxels], np.arange(len(canopy.votes)) + 1)
    cells = canopy.votes[canopy.cell_of_voxel[is_vegetation] - 1]
    offsets = abs(voxels.points[is_vegetation] - cells["place"]).max(axis=1) / TICKS
    sides = np.where(cells["cells"] == 1, 0.8, 1.6)  # A proxy votes for its whole cube.
    assert (offsets <= sides / cells["zoom"]).all()


def test_enlarged_votes_are_the_same_far_from_the_origin(young_beside_old):
    """The shift is a multiple of every cell, and twice as much wouldn't fit the ticks."""
    xyz, heights = young_beside_old
    shift = np.array([89_600, -76_800, 0])
    near = canopy_at(xyz, heights)[1].votes
    far = canopy_at(ticks(xyz) / TICKS + shift, heights, threads=1)[1].votes
    far["place"] -= ticks(shift)
    near, far = (votes[np.lexsort(votes["place"].T)] for votes in (near, far))
    assert np.array_equal(near["zoom"], far["zoom"])
    assert np.allclose(near["guesses"], far["guesses"], atol=0.01)
