"""Saves the objects that an inventory was given, as the commands in its report need files."""

from __future__ import annotations

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...io.given import Copy
from ...io.outputs import Outputs

_FOLDER = "given"


def with_saved_objects(arguments: Mapping[str, Any], folder: Path, outputs: Outputs) -> dict[str, Any]:
    """Returns the arguments, with a file in the output folder in place of each temporary copy."""
    copies = {name: value for name, value in arguments.items() if isinstance(value, Copy)}
    if copies:
        outputs.claim_folder(folder / _FOLDER)
        partial = outputs.new(folder / _FOLDER)
        partial.mkdir()
        for copy in copies.values():
            shutil.copyfile(copy.path, partial / copy.path.name)
    return {**arguments, **{name: folder / _FOLDER / copy.path.name for name, copy in copies.items()}}
