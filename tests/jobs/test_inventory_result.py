"""What `take_inventory` returns is still a structured array, and holds the rest besides."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest

from pdal_treex import Inventory, SettingError, segment, take_inventory


@pytest.fixture(scope="module")
def inventory(thin):
    return take_inventory(thin, id="ReferenceID", threads=1)


def test_it_is_the_tree_table(inventory, tmp_path):
    assert isinstance(inventory, Inventory) and isinstance(inventory, np.ndarray)
    assert [row["tree_id"] for row in inventory] == [1, 2, 3, 4]
    for part in (inventory["dbh_m"], inventory[["x", "y"]], inventory[inventory["dbh_m"] > 0.25]):
        assert type(part) is np.ndarray
    pd.testing.assert_frame_equal(pd.DataFrame(inventory), inventory.to_pandas())
    assert str(inventory) == str(inventory.trees)
    assert repr(inventory.take([0])).startswith("array(")
    np.save(tmp_path / "trees.npy", inventory)
    assert np.load(tmp_path / "trees.npy").tobytes() == inventory.trees.tobytes()


def test_a_copy_is_whole_and_sorting_it_upsets_no_crown(inventory):
    for other in (pickle.loads(pickle.dumps(inventory)), copy.deepcopy(inventory), inventory.copy()):
        other.sort(order="dbh_m")
        assert other["tree_id"].tolist() == [2, 3, 1, 4]
        assert repr(other) == repr(inventory)
        assert other.to_geopandas("crowns").equals(inventory.to_geopandas("crowns"))


def test_a_missing_table_names_what_gives_it(inventory):
    with pytest.raises(SettingError, match=r"no table 'logs'\. That needs `assortments`"):
        inventory.to_pandas("logs")
    with pytest.raises(SettingError, match=r"no layer 'stands'\. That needs `stands`"):
        inventory.to_geopandas("stands")
    with pytest.raises(SettingError, match="Did you mean 'crowns'"):
        inventory.to_geopandas("crown")


def test_results_without_trees_convert_and_show(thin):
    for result in (segment(np.zeros((0, 3))), take_inventory(thin, id="UserData", threads=1)):
        assert "0 trees" in repr(result)
        assert len(result.to_geopandas("crowns")) == len(result.to_geopandas()) == 0
        assert result._repr_png_().startswith(b"\x89PNG")
