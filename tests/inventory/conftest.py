import numpy as np
import pytest
from helpers import treex

from pdal_treex.synthetic import make_forest, random_trees


@pytest.fixture(scope="session")
def wood(tmp_path_factory):
    """25 trees, with the paths of their scan and of its labelled copy."""
    folder, trees = tmp_path_factory.mktemp("wood"), random_trees(5, 24, 4.2)
    make_forest(5, 24, trees, 200).write(folder / "wood.laz")
    assert treex("segment", folder / "wood.laz", folder / "trees.laz") == 0
    return trees, np.array([complex(tree.x, tree.y) for tree in trees]), folder / "wood.laz", folder / "trees.laz"
