"""The command line. It imports nothing heavy, so that --help and mistakes are answered at once."""

from __future__ import annotations

import argparse
import glob
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from ..errors import InputError
from ..settings import DEFAULT_PRESET, PRESETS
from ..system.addresses import Address, local_path, without_secrets

_AREAS = "x,y,radius or xmin,ymin,xmax,ymax or a file of polygons"
_SURVEYS = "files, folders, a .vpc, or a COPC or Entwine index"
_LABELLED = "the labelled cloud or survey: a file, a tile run's folder, a folder of tiles or a .vpc"
RULE_OPTIONS = ("within", "plots", "min_dbh", "area", "field", "top_diameter", "densities")
CLUSTER_OPTIONS = ("tile_size", "memory", "workers", "scheduler")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(without_secrets(message))

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """argparse would take an area that starts with a minus for an option."""
        words = list(sys.argv[1:] if args is None else args)
        for place in range(len(words) - 2, -1, -1):
            if words[place] in ("--within", "--centre") and re.match(r"-[\d.]", words[place + 1]):
                words[place : place + 2] = ["=".join(words[place : place + 2])]
        return super().parse_known_args(words, namespace)


class _Inputs(argparse.Action):
    """cmd and PowerShell leave wildcards to the program."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        setattr(namespace, self.dest, [name for word in values for name in _matches(word) or [word]])


def _matches(word: str) -> list[str]:
    if Address.of(word) or not re.search(r"[*?]", word) or os.path.lexists(word):
        return []
    return sorted(glob.glob(word.replace("[", "[[]")))  # noqa: PTH207 - Path.glob takes no absolute pattern


def _local(text: str) -> Path:
    try:
        return local_path(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"'{text}' needs a value, as in stems.max_diameter=1.5")
    return name.strip(), value.strip()


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"'{text}' must be a whole number, 1 or more")
    return int(text)


def _add_id(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--id", default="TreeID", metavar="DIMENSION", help="the dimension that holds the trees' ids; default: TreeID"
    )


def _add_settings(command: argparse.ArgumentParser, preset: bool = True, stems: bool = True) -> None:
    if preset:
        command.add_argument(
            "--preset", choices=PRESETS, default=DEFAULT_PRESET,
            help="the method: auto suits any scan, and the others are the paper's; default: auto",
        )  # fmt: skip
    command.add_argument(
        "--set", type=_assignment, action="append", default=[], metavar="NAME=VALUE", dest="settings",
        help="change a setting, as in stems.max_diameter=1.5; may be repeated",
    )  # fmt: skip
    command.add_argument(
        "--terrain-raster", type=lambda path: ("terrain.raster", path), action="append", dest="settings",
        metavar="FILE", help="a raster of the ground's elevation, for a cloud that shows no ground",
    )  # fmt: skip
    if stems:
        use = "only those are labelled, and the table gets their ids" if preset else "the table gets their ids"
        command.add_argument(
            "--stems", type=_local, metavar="SHEET", help=f"a list of known trees, as CSV or XLSX: {use}",
        )  # fmt: skip
        command.add_argument(
            "--centre", type=lambda xy: ("stems.sheet_centre", f"[{xy}]"), action="append", dest="settings",
            metavar="X,Y", help="the place from which a sheet's bearings and distances were measured",
        )  # fmt: skip
        _add_no_shift(command)


def _add_no_shift(
    command: argparse.ArgumentParser, meaning: str = "the sheet's coordinates are right, so don't shift or turn it"
) -> None:
    command.add_argument(
        "--no-shift", action="append_const", const=("stems.shift_sheet", "false"), dest="settings", help=meaning
    )


def _add_corrections(command: argparse.ArgumentParser, required: bool = False) -> None:
    command.add_argument(
        "--corrections", type=_local, required=required, metavar="CSV",
        help="the corrections to apply, as the inventory's report saves them",
    )  # fmt: skip


def _add_model(command: argparse.ArgumentParser, meaning: str = "detect trees with a model from `train`") -> None:
    command.add_argument("--model", type=_local, metavar="FILE", help=f"{meaning}; default: the shipped one")


def _add_wood(command: argparse.ArgumentParser) -> None:
    command.add_argument("--wood", action="store_true", help="also tell wood from leaves, in the dimension Wood")


def _add_threads(command: argparse.ArgumentParser) -> None:
    command.add_argument("--threads", type=_count, metavar="N", help="how many cores to use; default: all")


def _add_cluster(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "--tile-size",
        type=float,
        metavar="M",
        help="the length of a tile's side; default: the quickest that fits the memory",
    )
    add("--memory", metavar="SIZE", help="the memory, such as 8GB, for all local workers or for each remote one")
    add("--workers", type=_count, metavar="N", help="how many local processes; default: as cores and memory allow")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster, whose workers must see the same folders")


def _add_min_dbh(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--min-dbh", type=float, metavar="M", help="the DBH, in metres, of the thinnest tree that counts in the figures"
    )


def _add_rules(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--within", metavar="AREA", help=f"count only the trees in this boundary: {_AREAS}")
    add(
        "--plots", type=_local, metavar="FILE", help="several boundaries: named polygons, or a table of plot,x,y,radius"
    )
    _add_min_dbh(command)
    add(
        "--area",
        type=float,
        metavar="M2",
        help="the plot's area in square metres; default: the boundary's, or what the scan covers",
    )
    add("--field", type=_local, metavar="SHEET", help="a field sheet to check the trees against, and estimate DBH from")
    add("--top-diameter", type=float, metavar="M", help="the diameter where the merchantable stem ends; default: 0.07")
    add("--densities", type=_local, metavar="CSV", help="wood densities for the biomass: species and density_kg_m3")


def _segment(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("input", help="the scan: LAS, LAZ, COPC, text, or any format that PDAL reads; local or remote")
    add("output", type=_local, help="the labelled cloud to write: .las or .laz, and with PDAL also .copc.laz")
    add("--table", type=_local, metavar="CSV", help="also write a table with a row for each tree")
    add("--candidates", type=_local, metavar="CSV", help="also write why each candidate tree was kept or dropped")
    _add_settings(command)
    _add_model(command)
    _add_corrections(command)
    _add_wood(command)
    _add_threads(command)


def _tile(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("inputs", nargs="+", action=_Inputs, metavar="INPUT", help=f"the survey: {_SURVEYS}; local or remote")
    add("output", type=_local, metavar="OUTDIR", help="the folder for the labelled tiles and the tree table")
    _add_settings(command)
    _add_model(command)
    _add_corrections(command)
    _add_wood(command)
    add("--within", metavar="AREA", help=f"read and label only this area: {_AREAS}")
    add("--per-file", action="store_true", help="write one output for each input, under its name, in place of tiles")
    add("--copc", action="store_true", help="write COPC files, which QGIS draws; needs PDAL")
    add("--buffer", type=float, metavar="M", help="the margin round a tile, which a wide crown widens; default: 10")
    _add_cluster(command)


def _inventory(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("input", help=_LABELLED)
    add("output", type=_local, metavar="OUTDIR", help="the folder for the tables, the GIS layers and the report")
    _add_id(command)
    _add_rules(command)
    add("--per-tree", action="store_true", help="also write a file for each tree, into the folder trees")
    add("--wood-only", action="store_true", help="write a file for each tree, with only its wood")
    add("--tree-format", choices=("laz", "ply", "xyz"), help="write a file for each tree in this format; default: laz")
    add("--to-origin", action="store_true", help="write a file for each tree, in metres from its foot at 0, 0, 0")
    add("--coloured", action="store_true", help="also write a copy of the cloud coloured by tree")
    add("--for-instance", action="store_true", help="also write the cloud as training data, in FOR-instance's layout")
    _add_settings(command, preset=False)
    _add_threads(command)
    _add_cluster(command)


def _plots(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("inputs", nargs="+", action=_Inputs, metavar="SCAN", help="the plots' scans, or folders of them")
    add("output", type=_local, metavar="OUTDIR", help="the folder for the stand's tables, layers and report")
    _add_rules(command)
    add("--id", metavar="DIMENSION", help="use the trees' ids in this dimension, and don't find trees anew")
    _add_settings(command, stems=False)
    _add_no_shift(command)
    _add_model(command)
    _add_threads(command)


def _correct(command: argparse.ArgumentParser) -> None:
    command.add_argument("input", help=_LABELLED)
    command.add_argument(
        "output", type=_local, help="the corrected copy: a .las or .laz file, or a folder for a survey"
    )
    _add_corrections(command, required=True)
    _add_id(command)
    _add_settings(command, preset=False, stems=False)
    _add_threads(command)


def _change(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("before", help="the earlier survey: a labelled cloud, a tile run's folder or a tree table")
    add("after", help="the later survey: a labelled cloud, a tile run's folder or a tree table")
    add("output", type=_local, metavar="OUTDIR", help="the folder for the tables, the layer and the report")
    add("--years", type=float, metavar="N", help="the time between the surveys, for figures per year")
    _add_id(command)
    add("--within", metavar="AREA", help=f"count only the trees in this boundary, in the later survey: {_AREAS}")
    _add_min_dbh(command)
    add(
        "--area",
        type=float,
        metavar="M2",
        help="the plot's area in square metres; default: the boundary's, or what both cover",
    )
    _add_settings(command, preset=False, stems=False)
    _add_no_shift(command, "the surveys' coordinates agree, so don't shift or turn the earlier one")
    _add_threads(command)


def _train(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "inputs",
        nargs="+",
        action=_Inputs,
        metavar="PLOT",
        help="the labelled clouds to learn from, or folders of them",
    )
    add("output", type=_local, metavar="MODEL", help="the model file to write, such as forest.npz")
    _add_id(command)
    add("--within", metavar="AREA", help=f"only the trees in this area are labelled rightly: {_AREAS}")
    add("--fully-labelled", action="store_true", help="learn that what has no id is no tree, however tall")
    _add_model(command, "the model to start from")
    _add_settings(command, preset=False, stems=False)
    _add_threads(command)


def _evaluate(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("inputs", nargs="+", action=_Inputs, metavar="INPUT", help="the labelled clouds to score, or folders of them")
    truth = command.add_mutually_exclusive_group(required=True).add_argument
    truth("--reference", metavar="DIMENSION", help="the dimension that holds the true ids")
    truth("--boxes", type=_local, metavar="CSV", help="a table of true crowns, as boxes of xmin, ymin, xmax and ymax")
    add("--reference-file", metavar="CLOUD", help="another cloud that has the true ids, or a folder of them")
    add("--file-table", type=_local, metavar="CSV", help="also write the scores of each file")
    add("--tree-table", type=_local, metavar="CSV", help="also write whether each tree was matched, missed or false")
    add(
        "--id",
        default="TreeID",
        metavar="DIMENSION",
        help="the dimension to score; default: TreeID, or Wood with --wood",
    )
    add("--wood", action="store_true", help="score wood and leaf labels, not trees")
    add(
        "--fully-labelled",
        action="store_true",
        help="the reference has every tree, so count each unmatched one as false",
    )
    add("--json", action="store_true", help="print the scores as JSON, for a script")


def _pipeline(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "name", help="the template: auto, tls, uls, original, wood, one_stage, buffered_tile, ept or copc"
    )


def _demo(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "output", type=_local, nargs="?", default=Path("demo"), metavar="OUTDIR",
        help="the folder for the plot and its results; default: demo",
    )  # fmt: skip


_COMMANDS: dict[str, tuple[Callable[[argparse.ArgumentParser], None], str]] = {
    "segment": (_segment, "label each point of one cloud with its tree"),
    "tile": (_tile, "label a whole survey, tile by tile; run it again to resume"),
    "inventory": (_inventory, "measure a labelled cloud or survey: tables, GIS layers and a report"),
    "plots": (_plots, "segment and measure each scan as a plot, and give the stand's mean with its error"),
    "correct": (_correct, "apply corrections to the labels of a cloud or survey, without finding trees anew"),
    "change": (_change, "find the trees of one survey again in a later one: growth, mortality and ingrowth"),
    "train": (_train, "teach the detector your own forest, from labelled plots"),
    "evaluate": (_evaluate, "score labels against reference labels, by the paper's protocol"),
    "pipeline": (_pipeline, "print a PDAL pipeline template"),
    "demo": (_demo, "make a sample plot, split it into trees and report on it"),
    "doctor": (lambda command: None, "check PDAL, filters.python and this package, and print the fix"),
}


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="pdal-treex", description="Splits a forest laser scan into single trees.", allow_abbrev=False)
    top.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (add_arguments, purpose) in _COMMANDS.items():
        description = f"{purpose[0].upper()}{purpose[1:]}."
        add_arguments(commands.add_parser(name, help=purpose, description=description, allow_abbrev=False))
    return top
