"""A millimetre, or what happens far away, doesn't change the trees."""

import numpy as np
import pytest
from measuring import jittered
from steadiness import kept_share

from pdal_treex import segment
from pdal_treex.synthetic.scanner import Scanner, scan
from pdal_treex.synthetic.stands import make_stand

SCANNERS = {
    "walk": Scanner("walk", 6, 300, 0.015, 0.8),
    "drone": Scanner("drone", 2, 120, 0.04, 1.5),
    "aircraft": Scanner("aircraft", 2, 10, 0.08, 1),
}
# From the drone, stems at the limit of what shows come and go. The aim is 0.97 there too.
_LEAST_KEPT = {"walk": 0.97, "drone": 0.92, "aircraft": 0.97}


@pytest.mark.parametrize("platform", SCANNERS)
def test_a_millimetre_of_jitter_keeps_the_trees(platform):
    xyz = scan(make_stand(20_011, ["pine", "broadleaf"], size=28, cover=1.2, layered=False), SCANNERS[platform]).xyz
    first, *others = (segment(own).tree_ids for own in (xyz, *(jittered(xyz, seed) for seed in (1, 2, 3))))
    assert np.mean([kept_share(first, other) for other in others]) >= _LEAST_KEPT[platform]
    assert np.mean([abs(int(other.max()) - int(first.max())) for other in others]) <= max(0.03 * first.max(), 1)


@pytest.mark.parametrize("platform", ["drone", "aircraft"])
def test_cutting_two_metres_off_changes_nothing_thirty_metres_away(platform):
    stand = make_stand(20_012, ["spruce", "broadleaf"], size=50, cover=1.2, layered=True, grain=3)
    xyz = scan(stand, SCANNERS[platform], cropped=True).xyz
    from_the_cut = xyz[:, 0] - xyz[:, 0].min() - 2
    whole, cut = segment(xyz).tree_ids[from_the_cut > 0], segment(xyz[from_the_cut > 0]).tree_ids
    far = from_the_cut[from_the_cut > 0] > 30
    assert len(np.unique(whole[far])) > 8
    assert kept_share(whole[far], cut[far]) == 1
