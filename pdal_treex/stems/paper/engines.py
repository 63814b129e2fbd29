"""Chooses between two modules that offer the same functions."""

from __future__ import annotations

from types import ModuleType

from ...settings import StemSettings
from . import library, native


def engine_of(settings: StemSettings) -> ModuleType:
    return library if settings.engine == "library" else native
