"""Writes the reference pages from the parser, the docstrings and the settings. A test fails if they are out of date."""

from __future__ import annotations

import argparse
import inspect
import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pdal_treex
from pdal_treex import stages
from pdal_treex.cli.arguments import parser
from pdal_treex.settings import FIELDS, GROUPS, PRESETS

DOCS = Path(__file__).resolve().parent.parent / "docs"
MARK = "<!-- scripts/reference.py writes all that follows. -->\n"


def commands() -> dict[str, argparse.ArgumentParser]:
    return next(action.choices for action in parser()._actions if isinstance(action.choices, dict))


def arguments_of(command: argparse.ArgumentParser) -> list[argparse.Action]:
    return [action for action in command._actions if action.dest != "help"]


def sections_of(thing: Any) -> tuple[str, dict[str, str], str]:
    """A docstring's opening, what it says of each argument or attribute, and what is returned."""
    text, _, returned = (inspect.getdoc(thing) or "").partition("\n\nReturns:\n")
    opening, *listed = re.split(r"\n\n(?:Args|Attributes):\n", text)
    entries = re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", "".join(listed), re.M)
    return opening, {name: " ".join(meaning.split()) for name, meaning in entries}, " ".join(returned.split())


def _table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> Iterator[str]:
    lines = [f"| {' | '.join(cells)} |" for cells in (header, *rows)]
    yield from [lines[0], "|---" * (lines[0].count("|") - 1) + "|", *lines[1:], ""] if len(lines) > 1 else []


def _written(action: argparse.Action) -> str:
    value = " or ".join(action.choices) if action.choices else str(action.metavar or action.dest.upper())
    if action.option_strings:
        return action.option_strings[0] + f" {value}" * (action.nargs != 0)
    return {"+": f"{value}...", "?": f"[{value}]"}.get(str(action.nargs), value)


def command_lines() -> Iterator[str]:
    for name, command in commands().items():
        actions = sorted(arguments_of(command), key=lambda action: bool(action.option_strings))
        words = [_written(action) for action in actions if action.required or not action.option_strings]
        usage = " ".join(["pdal-treex", name, *words, *["[OPTIONS]"] * (len(words) < len(actions))])
        yield from [f"## {name}", "", str(command.description), "", "```text", usage, "```", ""]
        yield from _table(["argument", "meaning"], ([f"`{_written(own)}`", str(own.help)] for own in actions))


def _methods_of(kind: type) -> Iterator[list[str]]:
    for name, method in vars(kind).items():
        if inspect.isfunction(method) and not name.startswith("_"):
            _, *parameters = inspect.signature(method).parameters.values()
            call = ", ".join(str(parameter.replace(annotation=parameter.empty)) for parameter in parameters)
            yield [f"`{name}({call})`", " ".join(sections_of(method)[0].split())]


def python_lines() -> Iterator[str]:
    things = [getattr(pdal_treex, name) for name in pdal_treex.__all__]
    for thing in sorted(things, key=lambda own: (inspect.isclass(own), own.__name__.endswith("Error"))):
        opening, meanings, returned = sections_of(thing)
        yield from [f"## {thing.__name__}", "", opening, ""]
        if inspect.isclass(thing):
            yield from _table(["attribute", "holds"], ([f"`{name}`", text] for name, text in meanings.items()))
            yield from _table(["method", "what it does"], _methods_of(thing))
            continue
        parameters = inspect.signature(thing).parameters.values()
        leading = [own.name for own in parameters if own.kind is not own.KEYWORD_ONLY]
        call = ", ".join(leading + ["*", "..."] * (len(leading) < len(parameters)))
        yield from ["```text", f"pdal_treex.{thing.__name__}({call})", "```", ""]
        defaults = {own.name: "required" if own.default is own.empty else f"`{own.default!r}`" for own in parameters}
        rows = ([f"`{name}`", default, meanings[name]] for name, default in defaults.items())
        yield from _table(["parameter", "default", "meaning"], rows)
        yield from [f"Returns {returned[0].lower()}{returned[1:]}", ""]
    yield from [
        "## pdal_treex.stages",
        "",
        "A [template](stages.md) calls these with a preset's name and `globals()`, and `drop_buffers` with the "
        "latter alone. `crown_grow` and `segment` also take `ids`, the default of [that option](stages.md#options).",
        "",
    ]
    rows = ([f"`{name}`", sections_of(getattr(stages, name))[0]] for name in stages.__all__)
    yield from _table(["function", "returns"], rows)


def settings_lines() -> Iterator[str]:
    def row_of(name: str) -> list[str]:
        shown = {key: json.dumps(own.flat()[name]).strip('"').removesuffix(".0") for key, own in PRESETS.items()}
        others = (f"{preset}: {text}" for preset, text in shown.items() if text != shown["tls"])
        option = FIELDS[name].metadata["option"]
        return [f"`{name}`", "; ".join([shown["tls"], *others]), option.meaning, option.allowed(FIELDS[name].type)]

    for group in GROUPS:
        yield from [f"## {group}", ""]
        rows = (row_of(name) for name in FIELDS if name.startswith(f"{group}."))
        yield from _table(["setting", "default", "meaning", "allowed"], rows)


def pages() -> dict[Path, str]:
    """Each keeps the introduction that it has before the mark."""
    parts = {"commands.md": command_lines, "python.md": python_lines, "settings.md": settings_lines}
    return {
        DOCS / name: (DOCS / name).read_text("utf-8").partition(MARK)[0] + MARK + "\n" + "\n".join(lines())
        for name, lines in parts.items()
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, "utf-8", newline="\n")
