"""What stem-detect has worked out and crown-grow needs too. No dimension holds it, so it waits in the process."""

from __future__ import annotations

import zlib

import numpy as np

from ..cloud import Cloud
from ..cloud.array_types import FileHeights, Labels
from ..steps import Stems
from .options import StageOptions

_left: list[tuple[object, Stems]] = []  # Only the last view's, so that the memory doesn't grow.


def leave(stems: Stems, cloud: Cloud, heights: FileHeights, options: StageOptions) -> None:
    _left[:] = [(_key(cloud, heights, stems.seeds, options), stems)]


def take(cloud: Cloud, heights: FileHeights, seeds: Labels, options: StageOptions) -> Stems | None:
    """None unless all that it was made from is still the same: another stage may stand between the two."""
    for key, stems in _left[:]:
        if key == _key(cloud, heights, seeds, options):
            _left.clear()
            return stems
    return None


def _key(cloud: Cloud, heights: FileHeights, seeds: Labels, options: StageOptions) -> object:
    of_patches = (own for patch in cloud.patches for own in (patch.points, patch.origin, patch.units, patch.rows))
    arrays = (heights, seeds, cloud.intensity, *of_patches)
    sums = [own if own is None else zlib.crc32(np.ascontiguousarray(own).data) for own in arrays]
    return sums, options.settings.stems, options.settings.model, "stems" in options.files
