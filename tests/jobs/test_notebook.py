"""The notebook of the docs runs, and shows what it says."""

import ast
import io
import json
import tempfile

import numpy as np
import pytest
from helpers import ROOT
from IPython.core.formatters import DisplayFormatter
from PIL import Image

from pdal_treex.synthetic import random_trees


def run_cell(source, names):
    """Runs a cell as Jupyter does, and returns what that would show, by its media type."""
    statements = ast.parse(source).body
    last = statements.pop() if isinstance(statements[-1], ast.Expr) else None
    exec(compile(ast.Module(statements, []), "cell", "exec"), names)
    if last is None:
        return {}
    shown, _ = DisplayFormatter().format(eval(compile(ast.Expression(last.value), "cell", "eval"), names))
    return shown


def test_the_notebook_goes_from_a_cloud_to_a_stands_figures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    cells = json.loads((ROOT / "docs/notebook.ipynb").read_text("utf-8"))["cells"]
    code = [cell for cell in cells if cell["cell_type"] == "code"]
    assert not any(cell["outputs"] for cell in code)
    names = {}
    shown = [run_cell("".join(cell["source"]), names) for cell in code]
    assert list(tmp_path.iterdir()) == []

    true_trees = random_trees(seed=1, size=26)
    assert names["crowns"].crs.to_epsg() == 25832
    assert len(names["crowns"]) == len(true_trees)
    (boundary,) = names["boundary"]
    centre = np.array(boundary.centroid.coords[0]) - (500_000, 5_400_000)
    inside = [tree for tree in true_trees if np.hypot(tree.x - centre[0], tree.y - centre[1]) < 10]
    assert len(names["counted"]) == len(inside)
    basal_area = names["stand"].loc["basal_area"]
    true_basal_area = sum(np.pi / 4 * tree.dbh**2 for tree in inside) / boundary.area * 10_000
    assert basal_area["value"] == pytest.approx(true_basal_area, rel=0.02)
    assert basal_area["low"] < true_basal_area < basal_area["high"]

    of_segmentation, of_inventory = (output for output in shown if "image/png" in output)
    assert of_segmentation["text/plain"].startswith(f"<Segmentation: {len(true_trees)} trees")
    assert "m²/ha basal area" in of_inventory["text/plain"]
    for output in (of_segmentation, of_inventory):
        pixels = np.asarray(Image.open(io.BytesIO(output["image/png"])), int)
        for view in np.array_split(pixels, 2, axis=1):
            assert (np.ptp(view, axis=2) > 40).mean() > 0.1  # So much of it is coloured.
