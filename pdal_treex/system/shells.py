"""Commands for a user to paste: into a POSIX shell, or on Windows into cmd or PowerShell."""

from __future__ import annotations

import os
import re
import shlex
import sys
from collections.abc import Iterable

_EXPANDED = re.compile(r"[$`]")  # By PowerShell, even within double quotes.


def command_line(words: Iterable[str]) -> str:
    if sys.platform != "win32":
        return shlex.join(words)
    line = " ".join(map(_for_windows, words := list(words)))
    return line + "  # For PowerShell. In cmd, write \" for '." * any(map(_EXPANDED.search, words))


def _for_windows(word: str) -> str:
    """PowerShell makes a list of a word with commas. A backslash before the last double quote would escape it."""
    if _EXPANDED.search(word):
        return "'{}'".format(word.replace("'", "''"))
    return word if re.fullmatch(r"[\w+=:./\\-]+", word) else '"{}"'.format(re.sub(r"(\\+)$", r"\1\1", word))


def how_to_set(variable: str, value: object, in_front: bool = False) -> str:
    """With `in_front`, the variable is a list of folders that keeps what it has."""

    def with_rest(rest: str) -> str:
        return f"{value}{os.pathsep}{rest}" if in_front else str(value)

    if sys.platform != "win32":
        return f'`export {variable}="{with_rest(f"${variable}")}"`'
    in_cmd, in_powershell = with_rest(f"%{variable}%"), with_rest(f"$env:{variable}")
    return f'`set "{variable}={in_cmd}"` in cmd, or `$env:{variable} = "{in_powershell}"` in PowerShell'
