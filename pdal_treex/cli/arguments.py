"""The command line. It imports nothing heavy, so that --help and mistakes are answered at once."""

from __future__ import annotations

import argparse
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from ..system.addresses import without_secrets
from . import shared_options as shared
from .shared_options import AREA_FORMS, ExpandWildcards, local

_SURVEYS = "files, folders, a .vpc, or a COPC or Entwine index"
_LABELLED = "the labelled cloud or survey: a file, a tile run's folder, a folder of tiles or a .vpc"
_TAKE_COORDINATES = ("--within", "--centre")
# What `add_plot_options` adds, by the keywords of the API.
PLOT_OPTIONS = (
    "within",
    "plots",
    "min_dbh",
    "area",
    "field",
    "top_diameter",
    "densities",
    "columns",
    "species",
    "equations",
    "assortments",
)
# What `add_cluster_options` adds, by the keywords of the API.
CLUSTER_OPTIONS = ("tile_size", "memory", "workers", "scheduler")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(without_secrets(message))

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        # argparse would take coordinates that start with a minus for an option, so "=" joins them to theirs.
        words: list[str] = []
        for word in sys.argv[1:] if args is None else args:
            if words and words[-1] in _TAKE_COORDINATES and re.match(r"-[\d.]", word):
                words[-1] += f"={word}"
            else:
                words.append(word)
        return super().parse_known_args(words, namespace)


def _segment(command: argparse.ArgumentParser) -> None:
    command.add_argument("input", help="the scan: LAS, LAZ, COPC, text, or any format that PDAL reads; local or remote")
    command.add_argument(
        "output", type=local, help="the labelled cloud to write: .las or .laz, and with PDAL also .copc.laz"
    )
    command.add_argument("--table", type=local, metavar="CSV", help="also write a table with a row for each tree")
    command.add_argument(
        "--candidates", type=local, metavar="CSV", help="also write why each candidate tree was kept or dropped"
    )
    shared.add_preset(command)
    shared.add_settings(command)
    shared.add_known_stems(command)
    shared.add_model(command)
    shared.add_corrections(command)
    shared.add_wood(command)
    shared.add_threads(command)


def _tile(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "inputs", nargs="+", action=ExpandWildcards, metavar="INPUT", help=f"the survey: {_SURVEYS}; local or remote"
    )
    command.add_argument(
        "output", type=local, metavar="OUTDIR", help="the folder for the labelled tiles and the tree table"
    )
    shared.add_preset(command)
    shared.add_settings(command)
    shared.add_known_stems(command)
    shared.add_model(command)
    shared.add_corrections(command)
    shared.add_wood(command)
    command.add_argument("--within", metavar="AREA", help=f"read and label only this area: {AREA_FORMS}")
    command.add_argument(
        "--per-file", action="store_true", help="instead of tiles, write a labelled copy of each input file"
    )
    command.add_argument("--copc", action="store_true", help="write COPC files, which QGIS draws; needs PDAL")
    command.add_argument(
        "--buffer", type=float, metavar="M", help="the least margin that is read round a tile; default: 10"
    )
    command.add_argument(
        "--block-size",
        type=float,
        metavar="M",
        help="label neighbouring tiles together, in blocks up to this long; default: 500 with --tile-size",
    )
    shared.add_cluster_options(command)


def _align(command: argparse.ArgumentParser) -> None:
    command.add_argument("moving", help="the scan to move; it may lie anywhere, at any turn")
    command.add_argument("fixed", help="the scan whose coordinates are right")
    command.add_argument("output", type=local, help="the moved copy to write: .las or .laz")
    shared.add_settings(command)
    shared.add_threads(command)


def _inventory(command: argparse.ArgumentParser) -> None:
    command.add_argument("input", help=_LABELLED)
    command.add_argument(
        "output", type=local, metavar="OUTDIR", help="the folder for the tables, the GIS layers and the report"
    )
    shared.add_id(command)
    shared.add_plot_options(command)
    command.add_argument(
        "--stands",
        type=local,
        metavar="FILE",
        help="the stands' polygons, to get figures for each stand; --plots then gives the field plots",
    )
    command.add_argument(
        "--per-tree", action="store_true", help="also write a file for each tree, into the folder trees"
    )
    command.add_argument("--wood-only", action="store_true", help="write a file for each tree, with only its wood")
    command.add_argument(
        "--tree-format", choices=("laz", "ply", "xyz"), help="write a file for each tree in this format; default: laz"
    )
    command.add_argument(
        "--to-origin", action="store_true", help="write a file for each tree, in metres, with its foot at 0, 0, 0"
    )
    command.add_argument("--coloured", action="store_true", help="also write a copy of the cloud coloured by tree")
    command.add_argument(
        "--for-instance", action="store_true", help="also write the cloud as training data, in FOR-instance's layout"
    )
    shared.add_settings(command)
    shared.add_known_stems(command, effect="their ids are added to the tree table")
    shared.add_threads(command)
    shared.add_cluster_options(command)


def _plots(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "inputs", nargs="+", action=ExpandWildcards, metavar="SCAN", help="the plots' scans, or folders of them"
    )
    command.add_argument(
        "output", type=local, metavar="OUTDIR", help="the folder for the stand's tables, layers and report"
    )
    shared.add_plot_options(command)
    command.add_argument(
        "--id", metavar="DIMENSION", help="the scans are labelled already, with the trees' ids in this dimension"
    )
    shared.add_preset(command)
    shared.add_settings(command)
    shared.add_no_shift(command)
    shared.add_columns(command)
    shared.add_model(command)
    shared.add_threads(command)


def _correct(command: argparse.ArgumentParser) -> None:
    command.add_argument("input", help=_LABELLED)
    command.add_argument("output", type=local, help="the corrected copy: a .las or .laz file, or a folder for a survey")
    shared.add_corrections(command, required=True)
    shared.add_id(command)
    shared.add_settings(command)
    shared.add_threads(command)


def _change(command: argparse.ArgumentParser) -> None:
    command.add_argument("before", help="the earlier survey: a labelled cloud, a tile run's folder or a tree table")
    command.add_argument("after", help="the later survey: a labelled cloud, a tile run's folder or a tree table")
    command.add_argument(
        "output", type=local, metavar="OUTDIR", help="the folder for the tables, the layer and the report"
    )
    command.add_argument("--years", type=float, metavar="N", help="the time between the surveys, for figures per year")
    shared.add_id(command)
    command.add_argument(
        "--within", metavar="AREA", help=f"count only the trees in this boundary, in the later survey: {AREA_FORMS}"
    )
    shared.add_plots(command)
    shared.add_columns(command)
    shared.add_min_dbh(command)
    command.add_argument(
        "--area",
        type=float,
        metavar="M2",
        help="the plot's area in square metres; default: that of the boundary, or of the ground that both clouds cover",
    )
    shared.add_settings(command)
    shared.add_no_shift(command, meaning="the surveys' coordinates agree, so don't shift or turn the earlier one")
    shared.add_threads(command)


def _train(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "inputs",
        nargs="+",
        action=ExpandWildcards,
        metavar="SCAN",
        help="the clouds to learn from, or folders of them; they need labels, or --field",
    )
    command.add_argument("output", type=local, metavar="MODEL", help="the model file to write, such as forest.npz")
    shared.add_id(command)
    command.add_argument(
        "--field", type=local, metavar="SHEET", help="a field crew's stem map, to learn from instead of labels"
    )
    shared.add_plots(command)
    command.add_argument("--within", metavar="AREA", help=f"learn only from the trees in this area: {AREA_FORMS}")
    command.add_argument(
        "--fully-labelled", action="store_true", help="every tree has an id, so learn that all other points are no tree"
    )
    shared.add_model(command, meaning="the model to start from")
    shared.add_settings(command)
    shared.add_no_shift(command)
    shared.add_columns(command)
    shared.add_threads(command)


def _evaluate(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "inputs",
        nargs="+",
        action=ExpandWildcards,
        metavar="INPUT",
        help="the labelled clouds to score, or folders of them",
    )
    truth = command.add_mutually_exclusive_group(required=True)
    truth.add_argument("--reference", metavar="DIMENSION", help="the dimension that holds the true ids")
    truth.add_argument(
        "--boxes", type=local, metavar="CSV", help="a table of true crowns, as boxes of xmin, ymin, xmax and ymax"
    )
    command.add_argument(
        "--reference-file", metavar="CLOUD", help="take the true ids from this other cloud, or from a folder of clouds"
    )
    command.add_argument("--file-table", type=local, metavar="CSV", help="also write the scores of each file")
    command.add_argument(
        "--tree-table", type=local, metavar="CSV", help="also write whether each tree was matched, missed or false"
    )
    command.add_argument(
        "--id",
        default="TreeID",
        metavar="DIMENSION",
        help="the dimension to score; default: TreeID, or Wood with --wood",
    )
    command.add_argument("--wood", action="store_true", help="score wood and leaf labels, not trees")
    command.add_argument(
        "--fully-labelled",
        action="store_true",
        help="the reference has every tree, so count each tree that matches none as false",
    )
    command.add_argument("--json", action="store_true", help="print the scores as JSON, for a script")


def _pipeline(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "name", help="the template: auto, tls, uls, original, wood, one_stage, buffered_tile, ept, copc or splitter"
    )


def _demo(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "output",
        type=local,
        nargs="?",
        default=Path("demo"),
        metavar="OUTDIR",
        help="the folder for the plot and its results; default: demo",
    )


# Each command has the function that adds its arguments, and its line in --help. The module of its name runs it.
_COMMANDS: dict[str, tuple[Callable[[argparse.ArgumentParser], None], str]] = {
    "segment": (_segment, "label each point of one cloud with its tree"),
    "tile": (_tile, "label a whole survey, tile by tile; run it again to resume"),
    "align": (_align, "turn and shift a scan onto another scan of the same trees"),
    "inventory": (_inventory, "measure a labelled cloud or survey: tables, GIS layers and a report"),
    "plots": (_plots, "split and measure the scans of many plots, and give the stand's mean with its error"),
    "correct": (_correct, "apply your corrections to a labelled cloud or survey, and keep all other labels"),
    "change": (_change, "compare two surveys of the same trees, for growth, mortality and ingrowth"),
    "train": (_train, "teach the detector your own forest, from labelled plots or stem maps"),
    "evaluate": (_evaluate, "score labels against reference labels, by the paper's protocol"),
    "pipeline": (_pipeline, "print a PDAL pipeline template"),
    "demo": (_demo, "make a sample plot, split it into trees and report on it"),
    "doctor": (lambda command: None, "check that PDAL can run our stages, and say how to mend any fault"),
}


def parser() -> argparse.ArgumentParser:
    program = _Parser(
        prog="pdal-treex", description="Splits a forest laser scan into single trees.", allow_abbrev=False
    )
    program.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = program.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (add_arguments, purpose) in _COMMANDS.items():
        description = f"{purpose[0].upper()}{purpose[1:]}."
        command = commands.add_parser(name, help=purpose, description=description, allow_abbrev=False)
        add_arguments(command)
    return program
