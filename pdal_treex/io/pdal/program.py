"""Runs the `pdal` program."""

from __future__ import annotations

import json
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...errors import TreexError

GET_PDAL = (
    "Install PDAL with `conda install -c conda-forge pdal`, or work through scripts/run in a clone of this project."
)
_LONGEST_MESSAGE = 1500  # Characters that are passed on from the end of PDAL's errors.


class PdalError(TreexError):
    """A pipeline failed. The message is PDAL's."""


def require_pdal(purpose: str) -> str:
    """Returns the program's path. `purpose` begins the message if there is none."""
    program = shutil.which("pdal")
    if not program:
        raise TreexError(f"{purpose} needs the `pdal` program, which isn't on PATH. {GET_PDAL}")
    return program


def run_pipeline(stages: Sequence[Any], purpose: str, *options: str, within: Path | None = None) -> dict[str, Any]:
    """Runs a pipeline, and returns each stage's metadata by its type.

    `purpose` begins the message of a failure, and `within` is PDAL's working folder.
    """
    program = require_pdal(purpose)
    with tempfile.TemporaryDirectory() as folder:
        metadata_path = Path(folder) / "metadata.json"
        command = [str(Path(program).absolute()), "pipeline", "--stdin", f"--metadata={metadata_path}", *options]
        process = subprocess.run(command, input=json.dumps(stages).encode(), capture_output=True, cwd=within)
        if process.returncode:
            message = process.stderr.decode(errors="replace").strip() or f"pdal ended with status {process.returncode}"
            raise PdalError(f"{purpose} failed: {message[-_LONGEST_MESSAGE:]}")
        metadata = json.loads(metadata_path.read_text("utf-8", errors="replace"), strict=False)
        return metadata.get("stages", {})
