"""Debian 12's Python for 64-bit ARM, which runs under qemu-user and has this package's dependencies."""

from __future__ import annotations

import shlex
import sys
from importlib import metadata
from pathlib import Path

import debian_packages
from programs import run

ROOT = Path(__file__).resolve().parent.parent
# What the native tests and `segment` import, in the releases that this Python has, so that only the processor differs.
PACKAGES = (
    "numpy",
    "scipy",
    "scikit-learn",
    "laspy",
    "lazrs",
    "laszip",
    "pyproj",
    "psutil",
    "tqdm",
    "zstandard",
    "shapely",
)
TESTING = ("pytest", "pytest-xdist", "hypothesis", "dask", "pygam", "pillow", "rasterio")


def arm_python(folder: Path) -> Path:
    """A launcher, so that it can also start itself."""
    launcher, packages = folder / "usr/bin/python", folder / "packages"
    if launcher.exists():
        return launcher
    debian_packages.unpack(folder, "bookworm", ["python3.11", "libstdc++6"], ["libpython3.11-dev"], (), "arm64")
    wheels = [f"--platform=manylinux{glibc}_aarch64" for glibc in ("2014", "_2_24", "_2_28", "_2_34")]
    wheels += ["--python-version=3.11", "--only-binary=:all:"]
    wanted = [f"{name}=={metadata.version(name)}" for name in (*PACKAGES, *TESTING)]
    run(sys.executable, "-m", "pip", "install", "--upgrade", "--target", packages, *wheels, *wanted)
    qemu = ["qemu-aarch64", "-cpu", "neoverse-n1", "-L", folder, "-0", launcher, folder / "usr/bin/python3.11"]
    command = ["env", f"PYTHONPATH={ROOT}:{packages}", "OPENBLAS_NUM_THREADS=1", *qemu]
    launcher.write_text(f'#!/bin/sh\nexec {shlex.join(map(str, command))} "$@"\n')
    launcher.chmod(0o755)
    return launcher
