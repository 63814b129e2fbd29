"""The command line. It imports nothing heavy, so that --help and mistakes are answered at once."""

from __future__ import annotations

import argparse
import glob
import os
import re
import sys
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from ..errors import InputError
from ..settings import DEFAULT_PRESET, PRESETS
from ..system.addresses import Address, local_path, without_secrets

_AREAS = "x,y,radius or xmin,ymin,xmax,ymax or a file of polygons"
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


def _add_settings(command: argparse.ArgumentParser, preset: bool = True, stems: bool = True) -> None:
    if preset:
        command.add_argument("--preset", choices=PRESETS, default=DEFAULT_PRESET, help="default: %(default)s")
    command.add_argument(
        "--set", type=_assignment, action="append", default=[], metavar="NAME=VALUE", dest="settings",
        help="change a setting, as in stems.max_diameter=1.5; may be repeated",
    )  # fmt: skip
    command.add_argument(
        "--terrain-raster", type=lambda path: ("terrain.raster", path), action="append", dest="settings",
        metavar="FILE", help="the ground's Z, for a cloud that shows none; short for --set terrain.raster=FILE",
    )  # fmt: skip
    if stems:
        command.add_argument("--stems", type=_local, metavar="SHEET", help="known stems: id, x, y and dbh_cm")
        command.add_argument(
            "--centre", type=lambda xy: ("stems.sheet_centre", f"[{xy}]"), action="append", dest="settings",
            metavar="X,Y", help="where a sheet's bearings and distances start",
        )  # fmt: skip
        _add_no_shift(command, "the sheet's coordinates are right, so don't shift or turn it")


def _add_no_shift(command: argparse.ArgumentParser, meaning: str) -> None:
    command.add_argument(
        "--no-shift", action="append_const", const=("stems.shift_sheet", "false"), dest="settings", help=meaning
    )


def _add_corrections(command: argparse.ArgumentParser, required: bool = False) -> None:
    command.add_argument(
        "--corrections", type=_local, required=required, metavar="CSV", help="as the report saves them"
    )


def _add_model(command: argparse.ArgumentParser, meaning: str = "a model that `train` has written") -> None:
    command.add_argument("--model", type=_local, metavar="FILE", help=f"{meaning}; default: the shipped one")


def _add_wood(command: argparse.ArgumentParser) -> None:
    command.add_argument("--wood", action="store_true", help="also tell wood from leaves, in the dimension Wood")


def _add_threads(command: argparse.ArgumentParser) -> None:
    command.add_argument("--threads", type=_count, metavar="N", help="default: all cores")


def _add_cluster(command: argparse.ArgumentParser) -> None:
    command.add_argument("--tile-size", type=float, metavar="M", help="default: the quickest that fits the memory")
    command.add_argument("--memory", metavar="SIZE", help="such as 8GB: for all local workers, or for each remote one")
    command.add_argument("--workers", type=_count, metavar="N", help="default: as cores and memory allow")
    command.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler whose workers share these folders")


def _add_rules(command: argparse.ArgumentParser) -> None:
    command.add_argument("--within", metavar="AREA", help=f"the plot's boundary: {_AREAS}")
    command.add_argument("--plots", type=_local, metavar="FILE", help="named polygons, or a table of plot,x,y,radius")
    command.add_argument("--min-dbh", type=float, metavar="M", help="the thinnest tree that counts")
    command.add_argument("--area", type=float, metavar="M2", help="default: the boundary's, or what the scan covers")
    command.add_argument(
        "--field", type=_local, metavar="SHEET", help="compare with a field sheet, and estimate from it"
    )
    command.add_argument(
        "--top-diameter", type=float, metavar="M", help="where the merchantable stem ends; default: 0.07"
    )
    command.add_argument("--densities", type=_local, metavar="CSV", help="wood densities: species and density_kg_m3")


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="pdal-treex", description="Splits a forest laser scan into single trees.", allow_abbrev=False)
    top.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=purpose, description=purpose[0].upper() + purpose[1:] + ".", allow_abbrev=False
        )

    segment = add("segment", "label each point of one cloud with its tree")
    segment.add_argument("input", help="LAS, LAZ, COPC, text, or any format that PDAL reads; local or remote")
    segment.add_argument("output", type=_local, help="a .las or .laz file; with PDAL, also .copc.laz")
    segment.add_argument("--table", type=_local, metavar="CSV", help="write the tree table")
    segment.add_argument("--candidates", type=_local, metavar="CSV", help="write what became of each stem candidate")
    _add_settings(segment)
    _add_model(segment)
    _add_corrections(segment)
    _add_wood(segment)
    _add_threads(segment)

    tile = add("tile", "label a whole survey, tile by tile; run it again to resume")
    tile.add_argument(
        "inputs", nargs="+", action=_Inputs, metavar="INPUT", help="files, folders, a .vpc or an index; local or remote"
    )
    tile.add_argument("output", type=_local, metavar="OUTDIR")
    _add_settings(tile)
    _add_model(tile)
    _add_corrections(tile)
    _add_wood(tile)
    tile.add_argument("--within", metavar="AREA", help=_AREAS)
    tile.add_argument("--per-file", action="store_true", help="write one output for each input, under its name")
    tile.add_argument("--copc", action="store_true", help="write COPC files, which QGIS draws; needs PDAL")
    tile.add_argument("--buffer", type=float, metavar="M", help="default: 10, widened where a crown needs it")
    _add_cluster(tile)

    inventory = add("inventory", "measure a labelled cloud or survey: tables, GIS layers and a report")
    inventory.add_argument("input", help="a cloud, or a survey: a tile run's folder, a folder of tiles or a .vpc")
    inventory.add_argument("output", type=_local, metavar="OUTDIR")
    inventory.add_argument("--id", default="TreeID", metavar="DIMENSION", help="default: %(default)s")
    _add_rules(inventory)
    inventory.add_argument("--per-tree", action="store_true", help="also write one LAZ file per tree")
    inventory.add_argument("--wood-only", action="store_true", help="the same, with only its wood")
    inventory.add_argument("--coloured", action="store_true", help="also write a copy of the cloud coloured by tree")
    inventory.add_argument("--for-instance", action="store_true", help="also write a copy in FOR-instance's layout")
    _add_settings(inventory, preset=False)
    _add_threads(inventory)
    _add_cluster(inventory)

    plots = add("plots", "segment and measure each scan as a plot, and give the stand's mean with its error")
    plots.add_argument("inputs", nargs="+", action=_Inputs, metavar="SCAN", help="files, or folders of them")
    plots.add_argument("output", type=_local, metavar="OUTDIR")
    _add_rules(plots)
    plots.add_argument("--id", metavar="DIMENSION", help="use the labels in this dimension, and don't segment")
    _add_settings(plots, stems=False)
    _add_no_shift(plots, "the sheet's coordinates are right, so don't shift or turn it")
    _add_model(plots)
    _add_threads(plots)

    correct = add("correct", "apply corrections to the labels of a cloud or survey, without finding trees anew")
    correct.add_argument("input", help="a labelled cloud, a tile run's folder, a folder of tiles or a .vpc")
    correct.add_argument("output", type=_local, help="a .las or .laz file; for a survey, a folder")
    _add_corrections(correct, required=True)
    correct.add_argument("--id", default="TreeID", metavar="DIMENSION", help="default: %(default)s")
    _add_settings(correct, preset=False, stems=False)
    _add_threads(correct)

    change = add("change", "find the trees of one survey again in a later one: growth, mortality and ingrowth")
    change.add_argument("before", help="a labelled cloud, a tile run's folder or a tree table")
    change.add_argument("after", help="the same, of the later survey")
    change.add_argument("output", type=_local, metavar="OUTDIR")
    change.add_argument("--years", type=float, metavar="N", help="the time between them")
    change.add_argument("--id", default="TreeID", metavar="DIMENSION", help="default: %(default)s")
    change.add_argument("--within", metavar="AREA", help=f"the plot's boundary in the later survey: {_AREAS}")
    change.add_argument("--min-dbh", type=float, metavar="M", help="the thinnest tree that counts")
    change.add_argument("--area", type=float, metavar="M2", help="default: the boundary's, or what both cover")
    _add_settings(change, preset=False, stems=False)
    _add_no_shift(change, "their coordinates agree, so don't shift or turn the earlier one")
    _add_threads(change)

    train = add("train", "teach the detector your own forest, from labelled plots")
    train.add_argument("inputs", nargs="+", action=_Inputs, metavar="PLOT", help="labelled clouds, or folders of them")
    train.add_argument("output", type=_local, metavar="MODEL", help="the file to write, such as forest.npz")
    train.add_argument("--id", default="TreeID", metavar="DIMENSION", help="default: %(default)s")
    train.add_argument("--within", metavar="AREA", help=f"only the trees here are labelled rightly: {_AREAS}")
    train.add_argument("--fully-labelled", action="store_true", help="what has no id is no tree, however tall")
    _add_model(train, "the model to start from")
    _add_settings(train, preset=False, stems=False)
    _add_threads(train)

    evaluate = add("evaluate", "score labels against reference labels, by the paper's protocol")
    evaluate.add_argument("inputs", nargs="+", action=_Inputs, metavar="INPUT", help="the scores are pooled over all")
    truth = evaluate.add_mutually_exclusive_group(required=True)
    truth.add_argument("--reference", metavar="DIMENSION", help="the true ids")
    truth.add_argument("--boxes", type=_local, metavar="CSV", help="true crowns as xmin, ymin, xmax and ymax")
    evaluate.add_argument(
        "--reference-file", metavar="CLOUD", help="the cloud that has the true ids, or a folder of them"
    )
    evaluate.add_argument("--file-table", type=_local, metavar="CSV", help="write the scores of each file")
    evaluate.add_argument("--tree-table", type=_local, metavar="CSV", help="write what became of each tree")
    evaluate.add_argument("--id", default="TreeID", metavar="DIMENSION", help="default: TreeID, or Wood with --wood")
    evaluate.add_argument("--wood", action="store_true", help="score wood and leaf labels, not trees")
    evaluate.add_argument("--fully-labelled", action="store_true", help="count every unmatched tree as false")
    evaluate.add_argument("--json", action="store_true")

    pipeline = add("pipeline", "print a PDAL pipeline template")
    pipeline.add_argument("name", help="a preset, wood, one_stage, buffered_tile, ept or copc")

    demo = add("demo", "make a sample plot, split it into trees and report on it")
    demo.add_argument("output", type=_local, nargs="?", default=Path("demo"), metavar="OUTDIR", help="default: demo")

    add("doctor", "check PDAL, filters.python and this package, and print the fix")
    return top
