"""Makes the environment behind scripts/run: a venv with this package and a `pdal` that has filters.python."""

from __future__ import annotations

import fcntl
import json
import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import private_pdal
from programs import SetupError, run

ROOT = Path(__file__).resolve().parent.parent
BUILD_TOOLS = ["scikit-build-core>=0.10", "pybind11[global]>=2.12,<3", "ninja", "wheel", "setuptools"]
PROBE = """\
import json, site, sys
def run(ins, outs):
    with open(pdalargs["answer"], "w") as file:
        json.dump(["%s/bin/python%d.%d" % (sys.base_prefix, *sys.version_info[:2]), site.getsitepackages()], file)
    return True
"""
HOW_TO_GET_PDAL = """\
No PDAL with filters.python could be set up: {reason}
Everything but the PDAL stages works without it. To get one, run `conda env create -f environment.yml`
and work in that environment. To try again here, delete {environment}."""


def embedded_python() -> tuple[str, list[str]] | None:
    """The interpreter that the machine's own `pdal` embeds and its package folders, if filters.python works."""
    if not shutil.which("pdal"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder) / "answer.json"
        stage = {"type": "filters.python", "module": "probe", "function": "run", "source": PROBE}
        stages = [
            {"type": "readers.faux", "count": 1, "mode": "constant"},
            stage | {"pdalargs": {"answer": str(answer)}},
        ]
        subprocess.run(["pdal", "pipeline", "--stdin"], input=json.dumps(stages), text=True, capture_output=True)
        python, packages = json.loads(answer.read_text()) if answer.exists() else ("", [])
    return (python, packages) if Path(python).is_file() else None


def build_package(environment: Path, *options: str) -> None:
    # Most of the modules are never imported, and compiling them all takes half a minute.
    build = ["--no-compile", "--no-build-isolation", f"--config-settings=build-dir={environment / 'build'}"]
    run(environment / "bin/pip", "install", *build, *options, "--editable", f"{ROOT}[dev]", venv=environment)


def create(environment: Path) -> None:
    users_python = embedded_python()
    run(users_python[0] if users_python else sys.executable, "-m", "venv", environment)
    if users_python:  # The user's PDAL keeps its bindings and its NumPy there.
        (next(environment.glob("lib/*/site-packages")) / "users_pdal.pth").write_text("\n".join(users_python[1]))
    obstacle = "" if users_python else private_pdal.obstacle()
    private = not users_python and not obstacle
    tools = BUILD_TOOLS + (private_pdal.requirements() if private else [])
    with ThreadPoolExecutor() as pool:
        unpacked = pool.submit(private_pdal.unpack, environment) if private else None
        run(environment / "bin/pip", "install", *tools, *([] if shutil.which("cmake") else ["cmake"]))
        package = pool.submit(build_package, environment, *(private_pdal.requirements() if private else []))
        try:
            if unpacked:
                unpacked.result()
                private_pdal.install(environment, package_built=package.result)
        except SetupError as error:
            obstacle = str(error)
        package.result()
    if obstacle:
        print(HOW_TO_GET_PDAL.format(reason=obstacle, environment=environment))


def main() -> None:
    environment, sources = Path(sys.argv[1]).absolute(), sys.argv[2]
    if sys.version_info < (3, 10):  # noqa: UP036 - this runs on whatever python3 the machine has
        sys.exit("scripts/run needs Python 3.10 or newer. Name one: PYTHON=python3.11 scripts/run ...")
    if not any(map(shutil.which, [os.environ.get("CXX", "c++"), "g++", "clang++"])):
        sys.exit("scripts/run needs a C++17 compiler. On Debian or Ubuntu: apt install g++ python3-dev python3-venv")
    environment.mkdir(parents=True, exist_ok=True)
    stamp = environment / "built-from"
    with (environment / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        try:
            if not stamp.exists():
                print(f"Setting up {environment}. This takes a few minutes, once.", flush=True)
                create(environment)
            elif stamp.read_text() != sources:
                print("The sources changed; rebuilding.", flush=True)
                build_package(environment)
        except SetupError as error:
            sys.exit(f"scripts/run: {error}")
        stamp.write_text(sources)


if __name__ == "__main__":
    main()
