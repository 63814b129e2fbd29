"""Takes shapely shapes from one coordinate system to another."""

from __future__ import annotations

from typing import Any

import numpy as np


def reprojected(shape: Any, source: Any, target: Any) -> Any | None:
    """The shapely shape in the target system, or None if PROJ finds no place for one of its corners."""
    import pyproj
    import shapely

    transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    moved = shapely.transform(shape, lambda xy: np.column_stack(transformer.transform(*xy.T)))
    return moved if np.isfinite(shapely.get_coordinates(moved)).all() else None


def reprojected_offline(shape: Any, source: Any, target: Any) -> Any | None:
    """Reprojects a shape without letting PROJ download a grid for a change of datum."""
    import pyproj

    was_online = pyproj.network.is_network_enabled()
    pyproj.network.set_network_enabled(False)
    try:
        return reprojected(shape, source, target)
    finally:
        pyproj.network.set_network_enabled(was_online)
