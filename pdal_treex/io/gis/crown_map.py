"""The part of each crown that shows from above. These parts don't overlap."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...cloud.array_types import Labels
from ...cloud.arrays import Array
from ...inventory.surfaces import Mosaic, overlap
from .gdal import gdal_options


def crowns_from_above(mosaics: Sequence[Mosaic], labels: Labels, pixel: float) -> Array:
    """Returns a shapely area for each of the ascending labels. It is empty for a tree under the canopy."""
    import shapely

    pieces: dict[int, list[Any]] = defaultdict(list)
    for mosaic in mosaics:
        for row, polygon in _crown_pieces(mosaic, labels):
            pieces[row].append(polygon)
    crowns = [shapely.union_all(pieces[row]) if row in pieces else shapely.MultiPolygon() for row in range(len(labels))]
    return shapely.transform(np.array(crowns, object), lambda xy: xy * pixel)


def _crown_pieces(mosaic: Mosaic, labels: Labels) -> Iterator[tuple[int, Any]]:
    """Yields each connected piece of a crown: its tree's row in `labels`, and its polygon in pixels."""
    import shapely
    from rasterio import Affine
    from rasterio.features import shapes

    for index, (pixels, load) in enumerate(mosaic):
        owners = load().owners
        tree_numbers = (np.searchsorted(labels, owners) + 1).astype(np.int32)  # From 1, as 0 is no tree.
        tree_numbers[~np.isin(owners, labels)] = 0
        for earlier_pixels, _ in mosaic[:index]:  # The parts of a mosaic overlap by a few pixels.
            tree_numbers[overlap(pixels, earlier_pixels)] = 0
        west, south, _, _ = pixels
        transform = Affine(0, 1, west, 1, 0, south)  # The first axis runs east, and the second north.
        with gdal_options():
            for outline, tree_number in shapes(tree_numbers, mask=tree_numbers != 0, transform=transform):
                yield int(tree_number) - 1, shapely.geometry.shape(outline)
