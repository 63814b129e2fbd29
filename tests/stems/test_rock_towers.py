"""From the air, a tower of rock is as tall and as wide as a tree."""

import numpy as np

from pdal_treex import segment
from pdal_treex.synthetic.clutter import rock_tower
from pdal_treex.synthetic.scanner import Scanner, scan
from pdal_treex.synthetic.stands import make_stand


def test_most_of_the_rock_towers_among_trees_is_in_no_tree():
    """A tower of 12 m or less may pass for a dense crown."""
    on_rock, on_tree = [], []
    for seed in range(20_041, 20_045):
        stand = make_stand(seed, ["spruce"], size=40, cover=0.5, layered=False, things=3, among=(rock_tower,), grain=5)
        forest = scan(stand, Scanner("aircraft", 2, 10, 0.05, 1))
        is_in_a_tree = segment(forest.xyz).tree_ids != 0
        on_rock.append(is_in_a_tree[(forest.heights > 5) & (forest.tree_ids == 0)])
        on_tree.append(is_in_a_tree[(forest.heights > 5) & (forest.tree_ids != 0)])
    assert np.concatenate(on_rock).mean() < 0.1
    assert np.concatenate(on_tree).mean() > 0.9
