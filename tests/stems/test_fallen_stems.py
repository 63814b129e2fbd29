"""A fallen stem belongs to no tree, also where it is propped in one."""

import numpy as np
import pytest
from shapes import scanned, shaft

from pdal_treex import segment
from pdal_treex.synthetic import Tree, make_forest

TREE = Tree(12, 7, 0.4, 15, 3, 2)


def log_towards_the_tree(random, heading, rise):
    """A log of 12 m, which passes the tree's stem 10 m from its butt."""
    across, up, along = shaft(random, 0.3, 12, taper=0.02).T
    slope = np.arctan2(rise, 10)
    run = along * np.cos(slope) - up * np.sin(slope) - 10
    places = (run + 1j * (across + 0.33)) * np.exp(1j * heading) + complex(TREE.x, TREE.y)
    return np.column_stack([places.real, places.imag, along * np.sin(slope) + up * np.cos(slope) + 0.15])


@pytest.mark.parametrize(("heading", "rise"), [(0, 0.5), (0.5, 3)])
@pytest.mark.parametrize("axes", [[0, 1, 2], [1, 0, 2]])
def test_a_log_stays_out_of_the_tree_that_holds_it_up(heading, rise, axes):
    random = np.random.default_rng(0)
    forest = make_forest(size=16, trees=[TREE], density=400, slope=0, shrubs=0)
    xyz, parts = scanned(random, forest.xyz, log_towards_the_tree(random, heading, rise))
    result = segment(xyz[:, axes])
    assert len(result.trees) == 1
    assert (result.tree_ids[parts == 1] != 0).mean() < 0.05
    assert (result.tree_ids[parts == 0][forest.tree_ids == 1] != 0).mean() > 0.95
