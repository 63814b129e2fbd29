"""The crown traits of a labelled cloud reach the stand alike from one piece and from tiles."""

import laspy
import numpy as np
from helpers import treex

from pdal_treex.inventory.crown_traits import TRAITS
from pdal_treex.jobs.plots.kept import recall_measures, store_measures
from pdal_treex.labelled.mapping import Resources
from pdal_treex.labelled.measuring import measured
from pdal_treex.labelled.survey import LabelledSurvey
from pdal_treex.stand.species import SeenTrees
from pdal_treex.survey.clusters import Cluster


def scan_of(path, resources):
    with measured(LabelledSurvey.open(path, "TreeID", None), resources) as survey:
        return survey.as_scan("plot")


def test_tiles_of_shuffled_points_give_the_traits_of_one_piece(thin, client, tmp_path):
    assert treex("segment", thin, tmp_path / "trees.las") == 0
    las = laspy.convert(laspy.read(tmp_path / "trees.las"), point_format_id=7)
    random = np.random.default_rng(0)
    las.number_of_returns = np.full(len(las), 2)
    las.return_number = np.where(random.random(len(las)) < 0.2 * las.TreeID, 1, 2)
    las.red, las.green, las.blue = 100 * las.TreeID, np.full(len(las), 300), np.full(len(las), 100)
    las.write(tmp_path / "whole.las")
    las[random.permutation(len(las))].write(tmp_path / "shuffled.las")

    whole = scan_of(tmp_path / "whole.las", Resources(tmp_path))
    tiles = Resources(tmp_path, always_in_tiles=True, cluster=Cluster.of(client, None, None, None), tile_size=5)
    np.testing.assert_allclose(scan_of(tmp_path / "shuffled.las", tiles).traits, whole.traits, atol=1e-5)
    traits = dict(zip(TRAITS, SeenTrees.of([whole]).traits.T, strict=True))
    ids = whole.table["tree_id"]
    np.testing.assert_allclose(traits["red_share"], ids / (ids + 4), atol=1e-4)
    np.testing.assert_allclose(traits["first_share"], 0.2 * ids, atol=0.06)
    assert np.isfinite(traits["first_level"]).all()

    store_measures(tmp_path / "kept", whole, ["key"])
    np.testing.assert_array_equal(recall_measures(tmp_path / "kept", ["key"]).traits, whole.traits)
