"""`pdal-treex doctor`: each link from the `pdal` program to this package, tried with a real pipeline."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from .. import __version__
from ..errors import TreexError
from ..io.pdal.program import GET_PDAL, PdalError, run_pipeline
from ..io.pdal.templates import template_text
from ..system.shells import command_line, how_to_set
from ..system.subprocesses import python_in

_RANDOM_POINTS = {"type": "readers.faux", "count": 200, "mode": "random", "bounds": "([0, 5], [0, 5], [0, 1])"}
# A stage that writes down which Python runs it, and which release of this package that Python finds.
_PROBE = """\
import json, sys
def run(ins, outs):
    answer = {"python": "%d.%d" % sys.version_info[:2], "prefix": sys.prefix}
    try:
        import pdal_treex, pdal_treex.stages
        answer["version"] = pdal_treex.__version__
    except Exception as error:
        answer["error"] = repr(error)
    with open(pdalargs["answer"], "w") as file:
        json.dump(answer, file)
    return True
"""
_PLUGIN_SUBFOLDERS = (".", "lib", "lib64", "pdal", "bin", "Library/bin")  # Where pip and conda put PDAL's plugins.


class _CheckError(Exception):
    def __init__(self, fault: str, fix: str) -> None:
        super().__init__(fault, fix)
        self.fault = fault
        self.fix = fix


def run(arguments: Namespace) -> int:
    python_version = sys.version.split()[0]
    print(f"ok    pdal_treex {__version__} in Python {python_version}: segment, tile and inventory need no PDAL")
    try:
        for finding in _checks():
            print(f"ok    {finding}", flush=True)
    except _CheckError as error:
        print(f"FAIL  {error.fault}\nfix   {error.fix}")
        return 1
    return 0


def stages_work() -> bool:
    try:
        list(_checks())
    except _CheckError:
        return False
    return True


def _checks() -> Iterator[str]:
    """Yields a line for each link that works, and raises _CheckError at the first that doesn't."""
    yield _describe_pdal()
    _check_plugin()
    yield "filters.python loads"
    embedded = _probe_embedded_python()
    yield f"it embeds Python {embedded['python']}: {embedded['prefix']}"
    _check_package(embedded)
    yield "that Python imports pdal_treex"
    _check_stages()
    yield "the three stages run"


def _describe_pdal() -> str:
    """Returns the version and the path of the `pdal` program."""
    program = shutil.which("pdal")
    if not program:
        raise _CheckError("The `pdal` program isn't on PATH.", GET_PDAL)
    process = _run_pdal("--version")
    if process.returncode:
        raise _CheckError(f"{program} doesn't start: {process.stderr.strip()}", GET_PDAL)
    version = " ".join(process.stdout.replace("--", "").split())  # PDAL prints it between two rules of dashes.
    return f"{version}: {program}"


def _run_pdal(option: str) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(["pdal", option], capture_output=True, text=True, errors="replace")
    except OSError as error:
        raise _CheckError(f"`pdal` doesn't start: {error.strerror}.", GET_PDAL) from None


def _check_plugin() -> None:
    if "filters.python" in _run_pdal("--drivers").stdout:
        return
    driver_path = os.environ.get("PDAL_DRIVER_PATH", "")
    folder = _plugin_folder()
    if folder and str(folder) not in driver_path.split(os.pathsep):
        fix = f"Point PDAL at the plugin: {how_to_set('PDAL_DRIVER_PATH', folder)}."
    else:
        fix = (
            "Install a plugin built for this PDAL: `conda install -c conda-forge python-pdal`, or "
            "`pip install --no-cache-dir --force-reinstall pdal-plugins`. `pdal --debug --drivers` shows load errors."
        )
    setting = f"PDAL_DRIVER_PATH is {driver_path}" if driver_path else "PDAL_DRIVER_PATH isn't set"
    raise _CheckError(f"PDAL doesn't find or can't load filters.python; {setting}.", fix)


def _plugin_folder() -> Path | None:
    """Searches this Python's environment for the plugin that has filters.python."""
    for root in filter(None, (*sys.path, sys.prefix)):
        for subfolder in _PLUGIN_SUBFOLDERS:
            folder = Path(root) / subfolder
            if any(folder.glob("*pdal_plugin_filter_python*")):
                return folder.resolve()
    return None


def _probe_embedded_python() -> dict[str, str]:
    """Runs `_PROBE` in PDAL, and returns its answer."""
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder) / "answer.json"
        stage = {
            "type": "filters.python",
            "module": "treex_probe",
            "function": "run",
            "source": _PROBE,
            "pdalargs": {"answer": str(answer)},
        }
        try:
            run_pipeline([_RANDOM_POINTS, stage], "A pipeline with an empty Python stage")
        except PdalError as error:
            fix = (
                "The embedded Python doesn't start, or has no NumPy. Unset PYTHONHOME, and activate the "
                "environment that the plugin was built for, so that its Python is the first on PATH."
            )
            raise _CheckError(str(error), fix) from None
        return json.loads(answer.read_text())


def _check_package(embedded: dict[str, str]) -> None:
    """Checks that the embedded Python has this very release."""
    if embedded.get("version") == __version__:
        return
    if "error" in embedded:
        fault = f"That Python can't import pdal_treex: {embedded['error']}."
    else:
        fault = f"That Python has pdal_treex {embedded['version']}."
    python = command_line([str(python_in(embedded["prefix"], embedded["python"]))])
    fix = f"Install this package there: `{python} -m pip install <its wheel or folder>`."
    if embedded["python"] == f"{sys.version_info.major}.{sys.version_info.minor}":
        fix += f" Or put this environment first: {how_to_set('PATH', Path(sys.executable).parent, in_front=True)}."
    raise _CheckError(fault, fix)


def _check_stages() -> None:
    try:
        _reader, *stages, _writer = json.loads(template_text("auto"))["pipeline"]
        run_pipeline([_RANDOM_POINTS, *stages], "The three stages")
    except TreexError as error:
        raise _CheckError(str(error), "Reinstall pdal_treex and NumPy in the Python that PDAL embeds.") from None
