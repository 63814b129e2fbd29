"""Imports a command's module. That runs on one core, and is a large part of a short job."""

from __future__ import annotations

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from importlib import import_module
from types import ModuleType

# laspy imports requests if it can, for a reader of remote files that we don't use.
_UNUSED_PACKAGES = {"segment": ("requests",)}


def command_module(command: str, owns_process: bool) -> ModuleType:
    """Without `owns_process`, another program has called `main`, and its garbage collector is left alone."""
    name = f"{__package__}.{command}"
    with _never_collected() if owns_process else nullcontext(), _hidden(_UNUSED_PACKAGES.get(command, ())):
        return import_module(name)


@contextmanager
def _never_collected() -> Iterator[None]:
    """Spares the garbage collector the objects made so far and within the block, now and at the exit."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def _hidden(packages: tuple[str, ...]) -> Iterator[None]:
    """Within the block, the packages that aren't imported yet seem not to be installed."""
    hidden = [package for package in packages if package not in sys.modules]
    for package in hidden:
        sys.modules[package] = None  # type: ignore[assignment]
    try:
        yield
    finally:
        for package in hidden:
            del sys.modules[package]
