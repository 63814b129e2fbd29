"""What one stage has worked out and the next needs too. No dimension holds it, so it waits in the process.

Only the last view's is kept, so that the memory doesn't grow. Another stage may stand between the two, so it is taken
only if all that it was made from is still the same.
"""

from __future__ import annotations

import zlib

import numpy as np

from ..cloud import Cloud
from ..cloud.array_types import FileHeights, Labels
from ..cloud.arrays import Array
from ..cloud.patch import Patch
from ..steps import Stems
from .options import StageOptions

_patches: list[tuple[object, list[Patch]]] = []
_stems: list[tuple[object, Stems]] = []


def leave_patches(cloud: Cloud) -> None:
    """Keeps the patches, with their voxels and strays, for the next stage."""
    _patches[:] = [(_key_of_points(cloud), cloud.patches)]


def take_patches(cloud: Cloud) -> None:
    left = _patches.copy()
    _patches.clear()
    for key, patches in left:
        if key == _key_of_points(cloud):
            cloud.patches = patches


def leave_stems(stems: Stems, cloud: Cloud, heights: FileHeights, options: StageOptions) -> None:
    _stems[:] = [(_key_of_stems(cloud, heights, stems.seeds, options), stems)]


def take_stems(cloud: Cloud, heights: FileHeights, seeds: Labels, options: StageOptions) -> Stems | None:
    for key, stems in _stems[:]:
        if key == _key_of_stems(cloud, heights, seeds, options):
            _stems.clear()
            return stems
    return None


def _key_of_points(cloud: Cloud) -> object:
    return [(_checksums(patch.points, patch.origin, patch.units, patch.rows), patch.threads) for patch in cloud.patches]


def _key_of_stems(cloud: Cloud, heights: FileHeights, seeds: Labels, options: StageOptions) -> object:
    checksums = _key_of_points(cloud), _checksums(heights, seeds, cloud.intensity)
    return checksums, options.settings.stems, options.settings.model, "stems" in options.files


def _checksums(*arrays: Array | None) -> list[int | None]:
    return [None if array is None else zlib.crc32(np.ascontiguousarray(array).data) for array in arrays]
