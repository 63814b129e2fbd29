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


class PdalError(TreexError):
    """A pipeline failed. The message is PDAL's."""


def require_pdal(purpose: str) -> str:
    if not (program := shutil.which("pdal")):
        raise TreexError(f"{purpose} needs the `pdal` program, which isn't on PATH. {GET_PDAL}")
    return program


def run_pipeline(stages: Sequence[Any], purpose: str, *options: str, within: Path | None = None) -> dict[str, Any]:
    """Returns each stage's metadata, by type. `within` is PDAL's working folder."""
    program = require_pdal(purpose)
    with tempfile.TemporaryDirectory() as folder:
        metadata = Path(folder) / "metadata.json"
        command = [str(Path(program).absolute()), "pipeline", "--stdin", f"--metadata={metadata}", *options]
        done = subprocess.run(command, input=json.dumps(stages).encode(), capture_output=True, cwd=within)
        if done.returncode:
            said = done.stderr.decode(errors="replace").strip() or f"pdal ended with status {done.returncode}"
            raise PdalError(f"{purpose} failed: {said[-1500:]}")
        return json.loads(metadata.read_text("utf-8", errors="replace"), strict=False).get("stages", {})
