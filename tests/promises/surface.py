"""Describes what programs can rely on. It uses public names and the command line alone, so any release can run it."""

import argparse
import csv
import dataclasses
import inspect
from pathlib import Path

import laspy

import pdal_treex
import pdal_treex.stages
from pdal_treex.cli import main
from pdal_treex.cli.arguments import parser
from pdal_treex.settings import FIELDS, PRESETS


def _arguments(function):
    return [
        [name, parameter.kind.name, "required" if parameter.default is parameter.empty else repr(parameter.default)]
        for name, parameter in inspect.signature(function).parameters.items()
    ]


def functions():
    return {
        f"{module.__name__}.{name}": _arguments(getattr(module, name))
        for module in (pdal_treex, pdal_treex.stages)
        for name in module.__all__
        if not name.endswith("Error")
    }


def errors():
    names = [name for name in pdal_treex.__all__ if name.endswith("Error")]
    return {name: {base.__name__: True for base in getattr(pdal_treex, name).__mro__} for name in names}


def flags():
    def described(command):
        options = [action for action in command._actions if action.option_strings]
        return {
            "positional": [action.nargs for action in command._actions if not action.option_strings],
            "options": {flag: [action.nargs, action.required] for action in options for flag in action.option_strings},
        }

    commands = next(action for action in parser()._actions if isinstance(action, argparse._SubParsersAction))
    return {name: described(command) for name, command in commands.choices.items()}


def settings():
    """Defaults too: a tile run records them, and a changed one would make a stored run look like another."""
    return {
        name: {
            "choices": dict.fromkeys(field.metadata["option"].choices, True),
            "defaults": {preset: values.flat()[name] for preset, values in PRESETS.items()},
        }
        for name, field in FIELDS.items()
    }


def outputs(plot, known, folder):
    """The columns of each table, the dimensions, the files and the summary's keys, from real runs."""
    tables = ["--table", folder / "table.csv", "--candidates", folder / "candidates.csv"]
    for words in (
        ["segment", plot, folder / "trees.laz", *tables],
        ["segment", plot, folder / "known.laz", "--table", folder / "known.csv", "--stems", known],
        ["inventory", folder / "trees.laz", folder / "inventory", "--coloured"],
        ["inventory", folder / "trees.laz", folder / "inventory_known", "--stems", known],
        ["tile", plot, folder / "tile", "--workers", "1", "--stems", known],
    ):
        assert main([str(word) for word in words]) == 0
    columns = {}
    for path in sorted(folder.rglob("*.csv")):
        with path.open(encoding="utf-8", newline="") as file:
            columns[path.relative_to(folder).as_posix()] = next(csv.reader(file))
    las = laspy.read(folder / "trees.laz")
    result = pdal_treex.segment(las.xyz)
    return {
        "columns": columns | {"Segmentation.trees": list(result.trees.dtype.names)},
        "dimensions": {dimension.name: str(dimension.dtype) for dimension in las.point_format.extra_dimensions},
        "files": {path.relative_to(folder).as_posix(): True for path in sorted(folder.glob("*/[!.]*"))},
        "result": {field.name: type(getattr(result, field.name)).__name__ for field in dataclasses.fields(result)},
        "summary": dict.fromkeys(result.summary, True),
    }


def describe(plot: Path, known: Path, folder: Path):
    parts = {"functions": functions(), "errors": errors(), "flags": flags(), "settings": settings()}
    return parts | outputs(plot, known, folder)


def _as_released(released, current):
    """An argument that was required may have got a default since, which breaks no call."""
    required = [entry[:2] for entry in released if isinstance(entry, list) and entry[-1] == "required"]
    return [
        [*entry[:2], "required"] if isinstance(entry, list) and entry[:2] in required else entry for entry in current
    ]


def breaks(released, current, where=""):
    """What `current` no longer offers. A mapping may gain keys, and a list may grow at its end."""
    if isinstance(released, dict):
        for key, value in released.items():
            if key in current:
                yield from breaks(value, current[key], f"{where}/{key}")
            else:
                yield f"{where}/{key} is gone"
    elif isinstance(released, list):
        if _as_released(released, current)[: len(released)] != released:
            yield f"{where} was {released} and is {current}"
        elif any("required" in added for added in current[len(released) :] if isinstance(added, list)):
            yield f"{where} has a new argument without a default"
    elif current != released:
        yield f"{where} was {released!r} and is {current!r}"
