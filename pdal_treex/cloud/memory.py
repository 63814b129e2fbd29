"""Refuses work that the memory at hand can't hold, before it starts."""

from __future__ import annotations

import sys
from pathlib import Path

from ..errors import TreexError

# The memory that labelling a cloud takes.
_BYTES_PER_POINT = 28
_BYTES_PER_VOXEL = 70
# A voxel of one point costs this much more than one of many: a sparse scan fills more volume with its voxels, and so
# has a larger graph.
_BYTES_PER_LONE_VOXEL = 130
# The canopy's cells count only in an airborne scan, where nearly each point has its own.
_BYTES_PER_CELL = 250
_MOST_CELLS_PER_SQUARE_METRE = 50
_POINTS_PER_DENSE_VOXEL = 5  # This is assumed until the voxels have been counted.

_TRIVIAL_BYTES = 50e6  # A smaller need isn't worth a look at the free memory.
# For cgroups v2 and v1: the file with a container's limit, the file with its statistics, and the entry for its usage.
_CGROUPS = (
    ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory.stat", "anon"),
    ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "/sys/fs/cgroup/memory/memory.stat", "total_rss"),
)


def available_bytes() -> float:
    """The least of the machine's free memory and what is left under a container's or this process's limit."""
    import psutil

    free = [psutil.virtual_memory().available]
    for limit_file, statistics_file, usage_entry in _CGROUPS:
        try:
            statistics = dict(line.split() for line in Path(statistics_file).read_text().splitlines())
            limit = int(Path(limit_file).read_text())
            free.append(limit - int(statistics[usage_entry]))
        except (OSError, ValueError, KeyError):
            continue  # There is no such cgroup, or its limit is the word "max".
    if sys.platform == "linux":
        process = psutil.Process()
        usage = process.memory_info()
        for resource, used in ((psutil.RLIMIT_AS, usage.vms), (psutil.RLIMIT_DATA, usage.data)):
            soft_limit, _ = process.rlimit(resource)
            if soft_limit != psutil.RLIM_INFINITY:
                free.append(soft_limit - used)
    return max(min(free), 0)


def require_memory(needed: float, what: str, cure: str) -> None:
    """Raises if the `needed` bytes aren't free. `what` is the subject of the message, and `cure` its last sentence."""
    if needed <= _TRIVIAL_BYTES:
        return
    available = available_bytes()
    if needed > available:
        raise TreexError(
            f"{what} would need about {needed / 1e9:.1f} GB of memory, and {available / 1e9:.1f} GB is free. {cure}"
        )


def working_bytes(points: int, voxels: int, area: float = 0) -> float:
    """Estimates the memory that labelling a cloud takes. `area` is in square metres."""
    cells = min(voxels, _MOST_CELLS_PER_SQUARE_METRE * area)
    per_voxel = _BYTES_PER_VOXEL + _BYTES_PER_LONE_VOXEL * voxels / max(points, 1)
    return _BYTES_PER_POINT * points + per_voxel * voxels + _BYTES_PER_CELL * cells


def require_memory_for_points(count: int, needed: float | None = None) -> None:
    """Raises if a cloud is too large for the memory. Without `needed`, the estimate is that of a dense scan."""
    if needed is None:
        needed = working_bytes(count, voxels=count // _POINTS_PER_DENSE_VOXEL)
    require_memory(needed, f"A cloud of {count:,} points", "Run it in pieces: `pdal-treex tile INPUT OUTDIR`.")
