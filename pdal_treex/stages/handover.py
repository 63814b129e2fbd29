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
    """With their voxels and strays."""
    _patches[:] = [(_key_of_points(cloud), cloud.patches)]


def take_patches(cloud: Cloud) -> None:
    left, _patches[:] = _patches[:], []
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
    return [(_sums(own.points, own.origin, own.units, own.rows), own.threads) for own in cloud.patches]


def _key_of_stems(cloud: Cloud, heights: FileHeights, seeds: Labels, options: StageOptions) -> object:
    sums = _key_of_points(cloud), _sums(heights, seeds, cloud.intensity)
    return sums, options.settings.stems, options.settings.model, "stems" in options.files


def _sums(*arrays: Array | None) -> list[int | None]:
    return [None if own is None else zlib.crc32(np.ascontiguousarray(own).data) for own in arrays]
