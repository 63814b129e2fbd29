"""The pipeline templates that come with the package."""

from __future__ import annotations

from pathlib import Path

from ... import _native
from ...errors import SettingError, suggestion


def template_paths() -> dict[str, Path]:
    folder = Path(_native.__file__).parent / "pipelines"
    return {path.stem.removeprefix("treex_"): path for path in sorted(folder.glob("treex_*.json"))}


def template_text(name: str) -> str:
    paths = template_paths()
    if name not in paths:
        raise SettingError(f"There is no template '{name}'. {suggestion(name, paths)}")
    return paths[name].read_text(encoding="utf-8")
