"""Runs the programs of a set-up, which show their output only if they fail."""

from __future__ import annotations

import os
import shlex
import subprocess
from pathlib import Path


class SetupError(Exception):
    pass


def run(*command: object, venv: Path | None = None, cwd: Path | None = None, **variables: str) -> str:
    words = [str(word) for word in command]
    if venv:
        variables["PATH"] = f"{venv / 'bin'}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(words, cwd=cwd, env=os.environ | variables, text=True, capture_output=True)
    if done.returncode:
        raise SetupError(f"`{shlex.join(words)}` failed:\n{(done.stdout + done.stderr)[-4000:]}")
    return done.stdout
