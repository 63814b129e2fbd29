"""GeoPackages under the hidden names that outputs have until they are complete."""

import subprocess
import sys

import numpy as np
import pyogrio
import pytest

from pdal_treex.cloud.arrays import table_of
from pdal_treex.io.gis.geopackage import points_of, write_geopackage

# pyogrio catches GDAL's warnings only in the thread that imported it. In any other, they go straight to stderr.
SCRIPT = """
import threading
from pathlib import Path
import numpy as np
from pdal_treex.cloud.arrays import table_of
from pdal_treex.io.gis.geopackage import points_of, write_geopackage

importer = threading.Thread(target=__import__, args=["pyogrio"])
importer.start()
importer.join()
trees = table_of(x=np.zeros(1), y=np.zeros(1))
write_geopackage(Path(".trees.gpkg.partial"), {"stems": ("Point", points_of(trees), trees)}, wkt="")
"""


def test_gdal_does_not_warn_of_the_hidden_name(tmp_path):
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "Warning" not in done.stderr
    (written,) = tmp_path.iterdir()
    assert written.name == ".trees.gpkg.partial"
    layers = pyogrio.list_layers(written.rename(tmp_path / "trees.gpkg"))
    assert layers[:, 0].tolist() == ["stems", "layer_styles"]


def test_a_failed_geopackage_leaves_nothing_behind(tmp_path):
    trees = table_of(x=np.zeros(1), y=np.zeros(1))
    layers = {"stems": ("Point", points_of(trees), trees), "crowns": ("Blob", points_of(trees), trees)}
    with pytest.raises(OSError, match="Blob"):
        write_geopackage(tmp_path / ".trees.gpkg.partial", layers, wkt="")
    assert list(tmp_path.iterdir()) == []
