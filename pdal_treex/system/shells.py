"""Commands for a user to paste: into a POSIX shell, or on Windows into cmd or PowerShell."""

from __future__ import annotations

import os
import re
import shlex
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path

_EXPANDED_BY_POWERSHELL = re.compile(r"[$`]")  # It does so even within double quotes.
_NEEDS_NO_QUOTES = re.compile(r"[\w+=:./\\-]+")  # A comma needs them, or PowerShell makes a list of the word.


def command_line(words: Iterable[str]) -> str:
    """Joins words into a command, quoted for this system's shell."""
    if sys.platform != "win32":
        return shlex.join(words)
    words = list(words)
    line = " ".join(map(_quoted_for_windows, words))
    if any(map(_EXPANDED_BY_POWERSHELL.search, words)):
        line += "  # For PowerShell. In cmd, write \" for '."
    return line


def flags(values: Mapping[str, object]) -> list[str]:
    """Returns an option for each value that isn't None."""
    return [f"--{name}={value}" for name, value in values.items() if value is not None]


def shortened(file: object) -> str:
    """A file as the user typed it, or from the working folder if it is in there. Reports are passed on."""
    text = os.fspath(file) if isinstance(file, os.PathLike) else str(file)
    if Path(text).is_relative_to(Path.cwd()):
        text = str(Path(text).relative_to(Path.cwd()))
    return f"./{text}" if text.startswith("-") else text  # It would pass for an option.


def _quoted_for_windows(word: str) -> str:
    if _EXPANDED_BY_POWERSHELL.search(word):
        escaped = word.replace("'", "''")
        return f"'{escaped}'"
    if _NEEDS_NO_QUOTES.fullmatch(word):
        return word
    escaped = re.sub(r"(\\+)$", r"\1\1", word)  # A single backslash before the closing quote would escape it.
    return f'"{escaped}"'


def how_to_set(variable: str, value: object, in_front: bool = False) -> str:
    """Returns the command that sets an environment variable, for a message.

    With `in_front`, the variable is a list of folders, and the value goes before those that it has.
    """

    def new_value(old_value: str) -> str:
        return f"{value}{os.pathsep}{old_value}" if in_front else str(value)

    if sys.platform != "win32":
        in_posix = new_value(f"${variable}")
        return f'`export {variable}="{in_posix}"`'
    in_cmd = new_value(f"%{variable}%")
    in_powershell = new_value(f"$env:{variable}")
    return f'`set "{variable}={in_cmd}"` in cmd, or `$env:{variable} = "{in_powershell}"` in PowerShell'
