"""Unpacks Debian's packages into a folder. The system and its apt are left unchanged."""

from __future__ import annotations

import os
import shutil
from collections.abc import Collection, Sequence
from pathlib import Path

from programs import run

KEYRING = Path("/usr/share/keyrings/debian-archive-keyring.gpg")


def has_apt() -> bool:
    return bool(shutil.which("apt-get") and shutil.which("dpkg-deb") and KEYRING.exists())


def mirror() -> str | None:
    if chosen := os.environ.get("PDAL_TREEX_DEBIAN_MIRROR"):
        return chosen
    targets = run("apt-get", "indextargets", "--no-release-info", "--format", "$(REPO_URI)").split()
    return next((uri for uri in targets if uri.rstrip("/").endswith("/debian")), None)


def unpack(
    target: Path,
    release: str,
    packages: Sequence[str],
    alone: Sequence[str],
    without: Collection[str] = (),
    architecture: str = "",
) -> None:
    """`packages` come with all that they depend on, and `alone` without."""
    apt = target / "apt"
    archives = apt / "cache/archives"
    for folder in (apt / "lists/partial", archives / "partial", apt / "none"):
        folder.mkdir(parents=True, exist_ok=True)
    (apt / "status").touch()
    (apt / "sources.list").write_text(f"deb [signed-by={KEYRING}] {mirror()} {release} main\n")
    # Hooks in the machine's apt configuration would act on the system's own cache.
    hooks = ["APT::Update::Pre-Invoke", "APT::Update::Post-Invoke", "APT::Update::Post-Invoke-Success"]
    (apt / "apt.conf").write_text("".join(f"#clear {hook};\n" for hook in hooks))
    places = {
        "Etc::sourcelist": "sources.list",
        "Etc::sourceparts": "none",
        "State::lists": "lists",
        "State::status": "status",
        "Cache": "cache",
    }
    options = [f"-oDir::{name}={apt / place}" for name, place in places.items()]
    if architecture:
        options += [f"-oAPT::Architecture={architecture}", f"-oAPT::Architectures={architecture}"]
    apt_get = ["apt-get", "-qq", "-c", apt / "apt.conf", "-oDebug::NoLocking=1", "-oAcquire::Retries=3", *options]
    run(*apt_get, "update")
    run(*apt_get, "install", "--yes", "--download-only", "--no-install-recommends", *packages)
    run(*apt_get, "download", *alone, cwd=archives)
    for package in archives.glob("*.deb"):
        if package.name.split("_")[0] not in without:
            run("dpkg-deb", "-x", package, target)
    shutil.rmtree(apt)
