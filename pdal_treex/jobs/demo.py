"""The demo: a sample plot, split into trees and reported on."""

from __future__ import annotations

import json
import tempfile
from collections.abc import Callable
from pathlib import Path

import laspy

from ..inventory.scores import match, pooled
from ..io.outputs import Outputs
from ..io.pdal.program import run_pipeline
from ..io.pdal.templates import template_text
from ..report.picture import write_picture
from ..settings import DEFAULT_PRESET, resolve
from ..synthetic import Forest, make_forest
from ..system.atomic import make_folder
from ..system.notes import tell
from .inventory import take_inventory
from .segment.files import segment_file

_EARLIER_STAMP = ".pdal-treex-demo"  # It marks the folder of a release that kept no list of its outputs.


def sample_plot() -> laspy.LasData:
    """Generates the demo's sample plot, to try things on. It imitates a scan from the ground.

    Returns:
        A laspy object in EPSG:25832. Its dimension ReferenceID holds each point's true tree.
    """
    with tempfile.TemporaryDirectory(prefix="pdal-treex-") as folder:
        path = Path(folder) / "plot.las"
        _sample_forest().write(path)
        return laspy.read(path)


def _sample_forest() -> Forest:
    return make_forest(seed=1, size=26)


def run_demo(folder: Path, through_pdal: bool, say: Callable[[str], None]) -> None:
    plot = folder / "plot.laz"
    trees = folder / "trees.laz"
    table = folder / "trees.csv"
    picture = folder / "trees.png"
    make_folder(folder)
    outputs = Outputs("demo", [])
    for path in (plot, trees, table, picture):
        outputs.claim(path, lambda _: (folder / _EARLIER_STAMP).exists())
    for path in (trees, table):
        outputs.clear(path)

    forest = _sample_forest()
    with outputs:
        forest.write(outputs.new(plot))
    say(f"Made a sample plot of {len(forest.trees)} trees and {len(forest.xyz):,} points: {plot}")

    if through_pdal:
        say(f"Running `pdal pipeline` with treex_{DEFAULT_PRESET}.json")
        with outputs:
            _run_template(plot, outputs.new(trees), table)
    else:
        say("No PDAL here runs the stages (`pdal-treex doctor` says why), so this runs through laspy.")
        tell(segment_file(plot, trees, resolve(DEFAULT_PRESET), table=table)["notes"])

    labelled = laspy.read(trees)
    scores = pooled([match(labelled.TreeID, labelled.ReferenceID)])
    say(f"Found {scores['tp']} of the {len(forest.trees)} trees and {scores['fp']} false; mIoU {scores['miou']:.2f}")
    with outputs:
        write_picture(outputs.new(picture), labelled.xyz, labelled.TreeID)
    take_inventory(trees, folder / "inventory")
    tell(outputs.notes)
    results = {
        "labelled cloud": trees,
        "tree table": table,
        "picture": picture,
        "report": folder / "inventory/report.html",
    }
    for name, path in results.items():
        say(f"  {name:<16}{path}")


def _run_template(plot: Path, trees: Path, table: Path) -> None:
    run_pipeline(
        json.loads(template_text(DEFAULT_PRESET))["pipeline"],
        "The demo's pipeline",
        f"--readers.las.filename={plot}",
        f"--writers.las.filename={trees}",
        "--writers.las.compression=true",
        f"--stage.crown_grow.pdalargs={json.dumps({'table': str(table)})}",
    )
