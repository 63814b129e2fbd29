"""Refuses work that the memory at hand can't hold, before it starts."""

from __future__ import annotations

import sys
from pathlib import Path

from ..errors import TreexError

_BYTES_PER_POINT = 28
_BYTES_PER_VOXEL = 70
# More for a voxel of one point than of many: a sparse scan fills more volume with them, and so has a larger graph.
_BYTES_PER_LONE_VOXEL = 130
# The canopy's cells count only in an airborne scan, where nearly each point has its own.
_BYTES_PER_CELL = 250
_MOST_CELLS_PER_SQUARE_METRE = 50
# Less than this isn't worth the look-up.
_TRIVIAL = 50e6
_CGROUPS = (
    ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory.stat", "anon"),
    ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "/sys/fs/cgroup/memory/memory.stat", "total_rss"),
)


def available_bytes() -> float:
    """The least of the machine's free memory and what is left under a container's or this process's limit."""
    import psutil

    limits = [psutil.virtual_memory().available]
    for limit, statistics, in_use in _CGROUPS:
        try:
            used = dict(line.split() for line in Path(statistics).read_text().splitlines())[in_use]
            limits.append(int(Path(limit).read_text()) - int(used))
        except (OSError, ValueError, KeyError):
            continue
    if sys.platform == "linux":
        process = psutil.Process()
        usage = process.memory_info()
        for kind, taken in ((psutil.RLIMIT_AS, usage.vms), (psutil.RLIMIT_DATA, usage.data)):
            if (cap := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                limits.append(cap - taken)
    return max(min(limits), 0)


def require_memory(needed: float, what: str, cure: str) -> None:
    if needed > _TRIVIAL and needed > (available := available_bytes()):
        raise TreexError(
            f"{what} would need about {needed / 1e9:.1f} GB of memory, and {available / 1e9:.1f} GB is free. {cure}"
        )


def working_bytes(points: int, voxels: int, area: float = 0) -> float:
    cells = min(voxels, _MOST_CELLS_PER_SQUARE_METRE * area)
    per_voxel = _BYTES_PER_VOXEL + _BYTES_PER_LONE_VOXEL * voxels / max(points, 1)
    return _BYTES_PER_POINT * points + per_voxel * voxels + _BYTES_PER_CELL * cells


def require_memory_for_points(count: int, needed: float | None = None) -> None:
    """Before the voxels are counted, the estimate is that of a dense scan."""
    needed = working_bytes(count, count // 5) if needed is None else needed
    require_memory(needed, f"A cloud of {count:,} points", "Run it in pieces: `pdal-treex tile INPUT OUTDIR`.")
