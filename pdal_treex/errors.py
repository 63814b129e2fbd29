"""The one family of exceptions."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from importlib import import_module
from types import ModuleType


class TreexError(Exception):
    """A fault that the user can mend. Its message names the cause and the cure."""


class SettingError(TreexError, ValueError):
    """An unknown setting, or a value that it can't take."""


class InputError(TreexError, ValueError):
    """A cloud or table that can't be used as it is."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """Returns a sentence that offers the `known` name nearest to a wrong one, or lists them all if none is near."""
    by_lower_case = {known_name.lower(): known_name for known_name in known}
    nearest = difflib.get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    return f"Choose from: {', '.join(by_lower_case.values())}."


def library(name: str, package: str, setting: str) -> ModuleType:
    """Imports a module of the `library` engines. PDAL's embedded Python may lack what pip would have brought."""
    try:
        return import_module(name)
    except ImportError as error:
        raise TreexError(
            f"{setting}=library needs the package {package}, which doesn't load: {error}. "
            f"Run `pip install {package}`, or leave {setting} out."
        ) from None
