"""Each crown as far as it shows from above. These don't overlap."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...cloud.array_types import Labels
from ...cloud.arrays import Array
from ...inventory.surfaces import Mosaic, Pixels
from .gdal import gdal_options


def crowns_from_above(mosaics: Sequence[Mosaic], labels: Labels, pixel: float) -> Array:
    """A shapely area for each of the ascending labels, which is empty for a tree under the canopy."""
    import shapely
    from rasterio import Affine
    from rasterio.features import shapes

    parts: dict[int, list[Any]] = defaultdict(list)
    for mosaic in mosaics:
        for number, (pixels, load) in enumerate(mosaic):
            owners = load().owners
            rows = (np.searchsorted(labels, owners) + 1).astype(np.int32) * np.isin(owners, labels)
            for earlier, _ in mosaic[:number]:
                rows[_shared(pixels, earlier)] = 0
            with gdal_options():
                for shape, row in shapes(rows, rows != 0, transform=Affine(0, 1, pixels[0], 1, 0, pixels[1])):
                    parts[int(row) - 1].append(shapely.geometry.shape(shape))
    found = [shapely.union_all(parts[row]) if row in parts else shapely.MultiPolygon() for row in range(len(labels))]
    return shapely.transform(np.array(found, object), lambda xy: xy * pixel)


def _shared(own: Pixels, other: Pixels) -> tuple[slice, ...]:
    """Parts of a mosaic overlap by a few pixels."""
    return tuple(slice(max(other[axis] - own[axis], 0), max(other[axis + 2] - own[axis], 0)) for axis in (0, 1))
