"""Imports a command's module. That runs on one core, and is a large part of a short job."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from importlib import import_module
from types import ModuleType


def command_module(command: str, owns_process: bool) -> ModuleType:
    """Without `owns_process`, another program has called `main`, and its garbage collector is left alone."""
    name = f"{__package__}.{command}"
    with _never_collected() if owns_process else nullcontext():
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
