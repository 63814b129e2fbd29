"""Chooses the engine: a module that offers `dbscan`, `main_axis` and `outline_diameters`."""

from __future__ import annotations

from types import ModuleType

from ...settings import StemSettings
from . import library, native


def engine_of(settings: StemSettings) -> ModuleType:
    return library if settings.engine == "library" else native
