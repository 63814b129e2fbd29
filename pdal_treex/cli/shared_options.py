"""The options that several commands share, and the types of their values. This imports nothing heavy."""

from __future__ import annotations

import argparse
import glob
import os
import re
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..settings import DEFAULT_PRESET, PRESETS
from ..system.addresses import Address, local_path

AREA_FORMS = "x,y,radius or xmin,ymin,xmax,ymax or a file of polygons"


class ExpandWildcards(argparse.Action):
    """Replaces each pattern by the files that match it, as cmd and PowerShell leave that to the program."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        names = []
        for word in values:
            names += _matching_files(word) or [word]
        setattr(namespace, self.dest, names)


def _matching_files(word: str) -> list[str]:
    """Returns nothing if the word is no pattern: an address, a plain name, or the name of a file that exists."""
    if Address.of(word) or not re.search(r"[*?]", word) or os.path.lexists(word):
        return []
    pattern = word.replace("[", "[[]")  # Only * and ? are wildcards.
    return sorted(glob.glob(pattern))  # noqa: PTH207 - Path.glob takes no absolute pattern


def local(text: str) -> Path:
    """Reads an argument that must be a local path, and not an address."""
    try:
        return local_path(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"'{text}' needs a value, as in stems.max_diameter=1.5")
    return name.strip(), value.strip()


def _positive_count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"'{text}' must be a whole number, 1 or more")
    return int(text)


def add_id(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--id", default="TreeID", metavar="DIMENSION", help="the dimension that holds the trees' ids; default: TreeID"
    )


def add_preset(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--preset",
        choices=PRESETS,
        default=DEFAULT_PRESET,
        help="the method: auto suits any scan, and the others follow the treeX paper; default: auto",
    )


def add_settings(command: argparse.ArgumentParser) -> None:
    """Adds --set, which gathers (name, value) pairs in `settings`. Shorthands such as --terrain-raster add to those."""
    command.add_argument(
        "--set",
        type=_assignment,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        dest="settings",
        help="change a setting, as in stems.max_diameter=1.5; may be repeated",
    )
    command.add_argument(
        "--terrain-raster",
        type=lambda path: ("terrain.raster", path),
        action="append",
        dest="settings",
        metavar="FILE",
        help="a raster of the ground's elevation, for a cloud that shows no ground",
    )


def add_known_stems(
    command: argparse.ArgumentParser, effect: str = "only these trees are labelled, and the table gets their ids"
) -> None:
    command.add_argument(
        "--stems", type=local, metavar="SHEET", help=f"a list of known trees, as CSV or XLSX: {effect}"
    )
    command.add_argument(
        "--centre",
        type=lambda xy: ("stems.sheet_centre", f"[{xy}]"),
        action="append",
        dest="settings",
        metavar="X,Y",
        help="the place from which a sheet's bearings and distances were measured",
    )
    add_no_shift(command)
    add_columns(command)


def add_columns(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--columns",
        action="append",
        default=[],
        metavar="NAME=COLUMN[:UNIT]",
        help="say what a column of your table holds: dbh=d:cm means that column d is the DBH in cm; may be repeated",
    )


def add_no_shift(
    command: argparse.ArgumentParser, meaning: str = "the sheet's coordinates are right, so don't shift or turn it"
) -> None:
    command.add_argument(
        "--no-shift", action="append_const", const=("stems.shift_sheet", "false"), dest="settings", help=meaning
    )


def add_corrections(command: argparse.ArgumentParser, required: bool = False) -> None:
    command.add_argument(
        "--corrections",
        type=local,
        required=required,
        metavar="CSV",
        help="the corrections to apply, as the inventory's report saves them",
    )


def add_model(command: argparse.ArgumentParser, meaning: str = "detect trees with a model from `train`") -> None:
    command.add_argument("--model", type=local, metavar="FILE", help=f"{meaning}; default: the shipped one")


def add_wood(command: argparse.ArgumentParser) -> None:
    command.add_argument("--wood", action="store_true", help="also tell wood from leaves, in the dimension Wood")


def add_threads(command: argparse.ArgumentParser) -> None:
    command.add_argument("--threads", type=_positive_count, metavar="N", help="how many cores to use; default: all")


def add_cluster_options(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--tile-size",
        type=float,
        metavar="M",
        help="the length of a tile's side; default: the fastest size that fits the memory",
    )
    command.add_argument(
        "--memory",
        metavar="SIZE",
        help="the memory to use, such as 8GB: for all workers together, or with --scheduler for each worker",
    )
    command.add_argument(
        "--workers",
        type=_positive_count,
        metavar="N",
        help="how many worker processes to start; default: as many as the cores and the memory allow",
    )
    command.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on this Dask cluster, whose workers must see the same folders"
    )


def add_min_dbh(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--min-dbh", type=float, metavar="M", help="count only the trees with at least this DBH, in metres"
    )


def add_plots(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--plots",
        type=local,
        metavar="FILE",
        help="the boundaries of several plots: named polygons, or a table with the columns plot,x,y,radius",
    )


def add_plot_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("--within", metavar="AREA", help=f"count only the trees in this boundary: {AREA_FORMS}")
    add_plots(command)
    add_min_dbh(command)
    command.add_argument(
        "--area",
        type=float,
        metavar="M2",
        help="the plot's area in square metres; default: the boundary's area, or the ground that the stems stand on",
    )
    command.add_argument(
        "--field",
        type=local,
        metavar="SHEET",
        help="a field sheet of trees or of plot totals, to check the trees and calibrate the figures",
    )
    command.add_argument(
        "--top-diameter", type=float, metavar="M", help="the diameter where the merchantable stem ends; default: 0.07"
    )
    command.add_argument(
        "--densities",
        type=local,
        metavar="CSV",
        help="your own wood densities or species codes, in the columns species, density_kg_m3 and code",
    )
    command.add_argument(
        "--equations", type=local, metavar="CSV", help="your own equations for biomass and stem volume, as coefficients"
    )
    command.add_argument(
        "--species", metavar="NAME", help="the species or leaf type of every tree that gets none from a field sheet"
    )
    command.add_argument(
        "--assortments",
        type=local,
        metavar="CSV",
        help="cut the stems into these kinds of log; needs the columns assortment, length_m and min_top_diameter_m",
    )
