"""Builds the core in other ways, with warnings as errors. Each must pass the native tests and give the same labels.

On Debian 12: apt install clang libc++-dev libc++abi-dev g++-aarch64-linux-gnu qemu-user g++-mingw-w64-x86-64-posix
"""

from __future__ import annotations

import argparse
import os
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

import laspy
import numpy as np
import pybind11
from arm_python import arm_python
from programs import SetupError, run
from scalar_loops import scalar_loops

ROOT = Path(__file__).resolve().parent.parent
FOLDER = ROOT / "build/checks"
DATA = Path(os.environ.get("PDAL_TREEX_DATA", ROOT.parent / "shared/forest"))
SCANS = ("lodgepole_tls", "pines_drone")
DIMENSIONS = ("TreeID", "StemID", "Wood", "HeightAboveGround", "classification")
REMARKS = "-fsave-optimization-record"


@dataclass(frozen=True)
class Build:
    compiler: str
    flags: str = ""


BUILDS = {
    "baseline": Build("g++", f"-DTREEX_PORTABLE {REMARKS}"),
    "plain": Build("g++", "-DTREEX_PORTABLE -DTREEX_PLAIN_FLOATS"),  # The code that MSVC gets.
    "clang": Build("clang++", "-stdlib=libc++"),  # As on macOS. Clang itself warns of lanes that it can't vectorise.
    "arm": Build("aarch64-linux-gnu-g++", f"{REMARKS} -idirafter {FOLDER}/arm-python/usr/include"),
}
MINGW = "x86_64-w64-mingw32-g++-posix"


def compile_module(build: Build, python: Path, folder: Path) -> None:
    options = {"CMAKE_CXX_COMPILER": build.compiler, "CMAKE_CXX_FLAGS": build.flags, "CMAKE_BUILD_TYPE": "Release"}
    options |= {"TREEX_WERROR": "ON", "Python_EXECUTABLE": str(python), "pybind11_DIR": pybind11.get_cmake_dir()}
    run("cmake", "-S", ROOT, "-B", folder, "-G", "Ninja", *(f"-D{name}={value}" for name, value in options.items()))
    run("cmake", "--build", folder)


def labels(command: list[object], scan: str) -> laspy.LasData:
    source = next(DATA.glob(f"*/{scan}.laz"), None)
    if not source:
        raise SetupError(f"{scan}.laz isn't under {DATA}. Name the folder of the scans in PDAL_TREEX_DATA.")
    run(*command, "pdal_treex.cli", "segment", source, FOLDER / "labelled.las", "--wood")
    return laspy.read(FOLDER / "labelled.las")


def check(name: str, expected: dict[str, laspy.LasData]) -> list[str]:
    """Returns the faults."""
    build, python = BUILDS[name], arm_python(FOLDER / "arm-python") if name == "arm" else Path(sys.executable)
    compile_module(build, python, FOLDER / name)
    faults = [f"{loop} isn't vectorised" for loop in scalar_loops(FOLDER / name)] if REMARKS in build.flags else []
    command: list[object] = [python, ROOT / "scripts/with_build.py", FOLDER / name]
    for scan, wanted in expected.items():
        found = labels(command, scan)
        differing = {dimension: np.count_nonzero(found[dimension] != wanted[dimension]) for dimension in DIMENSIONS}
        faults += [
            f"{scan}: {dimension} differs at {count:,} points" for dimension, count in differing.items() if count
        ]
    # The CSF package has no wheel for ARM, and the test of Ctrl-C starts the usual build.
    chosen = "not ctrl_c" + " and not csf_library" * (name == "arm")
    try:
        print(
            f"{name}: {run(*command, 'pytest', '-q', '-n0', '-k', chosen, 'tests/native', cwd=ROOT).splitlines()[-1]}"
        )
    except SetupError as error:
        faults.append(str(error))
    return faults


def check_mingw() -> list[str]:
    """Only compiles, and without the bindings, which need the headers of a Python for Windows."""
    sources = [file for file in ROOT.glob("native/**/*.cpp") if file.parent.name != "bindings"]
    flags = ["-std=c++17", "-O1", "-Wall", "-Wextra", "-Werror", "-Wno-psabi", "-fopenmp-simd", f"-I{ROOT}/native"]
    run(MINGW, *flags, "-shared", "-o", FOLDER / "core.dll", *sources)
    return []


def main() -> int:
    known = [*BUILDS, "mingw"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("builds", nargs="*", default=known, help=f"default: {' '.join(known)}")
    names = parser.parse_args().builds
    for name in names:
        if name not in known:
            parser.error(f"there is no build '{name}'")
        for program in [BUILDS[name].compiler if name in BUILDS else MINGW] + ["qemu-aarch64"] * (name == "arm"):
            if not shutil.which(program):
                parser.error(f"{name} needs {program}. See --help for the packages")
    FOLDER.mkdir(parents=True, exist_ok=True)
    expected = {scan: labels([sys.executable, "-m"], scan) for scan in SCANS if names != ["mingw"]}
    failed = False
    for name in names:
        try:
            faults = check(name, expected) if name in BUILDS else check_mingw()
        except SetupError as error:
            faults = [str(error)]
        passed = f"the same labels on {' and '.join(SCANS)}" if name in BUILDS else "compiles"
        print(*(f"{name}: {line}" for line in faults or [passed]), sep="\n", flush=True)
        failed |= bool(faults)
    return int(failed)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except SetupError as error:
        sys.exit(str(error))
