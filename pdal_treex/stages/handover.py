"""What one stage has worked out and the next needs too. No dimension holds it, so it waits in the thread.

Only the last view's is kept, so that the memory doesn't grow. Another stage may stand between the two, so it is taken
only if all that it was made from is still the same.
"""

from __future__ import annotations

import threading
import zlib

import numpy as np

from ..cloud import Cloud
from ..cloud.array_types import FileHeights, Labels
from ..cloud.arrays import Array
from ..cloud.patch import Patch
from ..steps import Stems
from .options import StageOptions


class _Left(threading.local):
    """Each comes with the key of what it was made from."""

    patches: tuple[object, list[Patch]] | None = None
    stems: tuple[object, Stems] | None = None


_left = _Left()


def leave_patches(cloud: Cloud) -> None:
    """Keeps the patches, with their voxels and strays, for the next stage."""
    _left.patches = _key_of_points(cloud), cloud.patches


def take_patches(cloud: Cloud) -> None:
    if _left.patches and _left.patches[0] == _key_of_points(cloud):
        cloud.patches = _left.patches[1]
    _left.patches = None


def leave_stems(stems: Stems, cloud: Cloud, heights: FileHeights, options: StageOptions) -> None:
    _left.stems = _key_of_stems(cloud, heights, stems.seeds, options), stems


def take_stems(cloud: Cloud, heights: FileHeights, seeds: Labels, options: StageOptions) -> Stems | None:
    if not (_left.stems and _left.stems[0] == _key_of_stems(cloud, heights, seeds, options)):
        return None
    stems = _left.stems[1]
    _left.stems = None
    return stems


def _key_of_points(cloud: Cloud) -> object:
    return [(_checksums(patch.points, patch.origin, patch.units, patch.rows), patch.threads) for patch in cloud.patches]


def _key_of_stems(cloud: Cloud, heights: FileHeights, seeds: Labels, options: StageOptions) -> object:
    checksums = _key_of_points(cloud), _checksums(heights, seeds, cloud.intensity)
    return checksums, options.settings.stems, options.settings.model, "stems" in options.files


def _checksums(*arrays: Array | None) -> list[int | None]:
    return [None if array is None else zlib.crc32(np.ascontiguousarray(array).data) for array in arrays]
