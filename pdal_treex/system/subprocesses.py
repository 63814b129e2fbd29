"""Runs what can't share a process with PDAL."""

from __future__ import annotations

import os
import subprocess
import sys
from pathlib import Path


def python_in(prefix: str, version: str = "3") -> Path:
    """Returns the interpreter of an environment. On Windows a venv has it in Scripts, and any other at its top."""
    if sys.platform != "win32":
        return Path(prefix, f"bin/python{version}")
    in_venv = Path(prefix, "Scripts/python.exe")
    return in_venv if in_venv.exists() else Path(prefix, "python.exe")


def run_script(script: Path, stdin: bytes, *arguments: str, **variables: str) -> bytes:
    """Runs a script with this Python's packages, and returns what it prints. `variables` are added to its environment.

    If it fails, this raises ChildProcessError with the last line of its errors.
    """
    python = Path(sys.executable)
    if not python.name.lower().startswith("python"):  # An embedded Python may name its host.
        python = python_in(sys.prefix)
    python_path = os.pathsep.join(entry for entry in sys.path if entry)
    environment = os.environ | variables | {"PYTHONPATH": python_path}
    process = subprocess.run([str(python), str(script), *arguments], input=stdin, capture_output=True, env=environment)
    if process.returncode:
        last_line = process.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ChildProcessError(last_line or f"status {process.returncode}")
    return process.stdout
