"""The `library` engine: the paper's terrain by the CSF package and SciPy. It is the native one's oracle too."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np

from ..cloud.array_types import Mask, Metres, Ticks
from ..cloud.memory import require_memory
from ..cloud.patch import TICKS, VOXEL, Patch
from ..errors import TreexError, library
from ..settings import TerrainSettings
from ..system.subprocesses import run_script

_TIME_STEP = 1.0  # As in the authors' code; the package's default is 0.65.
_BYTES_PER_PARTICLE = 400
_BORDER_PARTICLES = 4  # The package's cloth is this many particles wider than the points.
_NEIGHBOURS_AT_ONCE = 4_000_000  # Neighbours are sought in batches of this many, to bound the memory.


def cloth_ground(patch: Patch, settings: TerrainSettings) -> Mask:
    """Marks the points that lie near the package's cloth. The package sees the voxels, whose order isn't the file's."""
    voxels = patch.voxels(VOXEL)
    xyz = voxels.points / TICKS
    particles = np.prod(np.ptp(xyz[:, :2], axis=0) / settings.cloth_resolution + _BORDER_PARTICLES)
    cure = "Raise terrain.cloth_resolution, or use terrain.engine=native, whose cloth covers only the points."
    require_memory(particles * _BYTES_PER_PARTICLE, f"A cloth of {particles:,.0f} nodes", cure)

    parameters = {
        "cloth_resolution": settings.cloth_resolution,
        "rigidness": settings.cloth_rigidness,
        "interations": settings.cloth_iterations,  # The package's spelling.
        "bSloopSmooth": settings.steep_slopes,
        "class_threshold": settings.ground_threshold,
        "time_step": _TIME_STEP,
    }
    voxel_is_ground = _run_csf(xyz, parameters)
    return patch.point_labels(voxels, voxel_is_ground.astype(np.uint32)) != 0


def _run_csf(xyz: Metres, parameters: dict[str, float]) -> Mask:
    """Runs the package in a process of its own.

    PDAL exports C++ classes of the same names, and the package crashes on calling those.
    """
    script = Path(__file__).with_name("csf_process.py")
    try:
        # Its threads race for the cloth's nodes, so only one gives the same result each time.
        output = run_script(script, xyz.tobytes(), json.dumps(parameters), OMP_NUM_THREADS="1")
    except ChildProcessError as error:
        raise TreexError(
            f"terrain.engine=library needs the CSF package, which failed: {error}. "
            "Run `pip install cloth-simulation-filter`, or leave terrain.engine out."
        ) from None
    return np.frombuffer(output, bool)


def inverse_distance_heights(ground: Ticks, places: Ticks, k: int, power: float, threads: int) -> Metres:
    """The terrain's Z at each place, from its `k` nearest ground points by the paper's equation 1.

    A place on a ground point takes that point's Z.
    """
    spatial = library("scipy.spatial", package="scipy", setting="terrain.engine")
    tree = spatial.KDTree(ground[:, :2])
    k = min(k, len(ground))
    batch_size = _NEIGHBOURS_AT_ONCE // k
    heights = np.empty(len(places))
    for start in range(0, len(places), batch_size):
        batch = slice(start, start + batch_size)
        distances, rows = tree.query(places[batch, :2], k, workers=threads)
        # With k = 1, SciPy leaves out the axis of the neighbours.
        distances = distances.reshape(-1, k)
        rows = rows.reshape(-1, k)
        weights = np.maximum(distances, 1) ** -power
        is_on_a_point = distances[:, 0] == 0
        weights[is_on_a_point] = distances[is_on_a_point] == 0
        heights[batch] = np.average(ground[rows, 2], axis=1, weights=weights) / TICKS
    return heights
