"""The area that a user names: a circle, a box, or the polygons in a file."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...cloud.area import Area, Box
from ...errors import InputError, SettingError
from ...system.addresses import PathLike, local_path
from .plot_boundaries import read_boundaries

AreaLike = PathLike | Sequence[float]
_HOW_TO_GIVE = "Give x,y,radius or xmin,ymin,xmax,ymax in the cloud's coordinates, or a file of polygons."
_ONLY_NUMBERS = re.compile(r"[-+\d\s.,eE]*")


@dataclass(frozen=True)
class NamedArea:
    """An area, and where it came from."""

    area: Area
    numbers: tuple[float, ...] = ()  # The circle or box, if the user gave one.
    path: Path | None = None  # The file, if the user gave one.
    system: str = ""  # The file's coordinate system.
    plots: int = 1  # How many of the file's plots are pooled in the area.

    def in_system(self, wkt: str, cloud: Box | None) -> Area:
        """The area in the coordinate system `wkt`, or as it is if it can't be reprojected.

        GeoJSON claims degrees whatever it holds, so a polygon in degrees that lies on the cloud is left there.
        """
        if not (wkt and self.system):
            return self.area
        import pyproj

        with suppress(pyproj.exceptions.ProjError):
            source = pyproj.CRS(self.system)
            target = pyproj.CRS(wkt).to_2d()
            if source.is_geographic and cloud and self.area.distances(np.array([cloud]))[0] == 0:
                return self.area
            shape = _reprojected(self.area.shape, source, target)
            if shape is None and pyproj.network.is_network_enabled():
                # PROJ then fetches grids for a change of datum, and gives no place at all if it can't.
                shape = _reprojected_offline(self.area.shape, source, target)
            if shape is not None:
                return Area(shape)
        return self.area


def _reprojected(shape: Any, source: Any, target: Any) -> Any | None:
    """The shapely shape in the target system, or None if PROJ finds no place for one of its corners."""
    import pyproj
    import shapely

    transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    moved = shapely.transform(shape, lambda xy: np.column_stack(transformer.transform(*xy.T)))
    return moved if np.isfinite(shapely.get_coordinates(moved)).all() else None


def _reprojected_offline(shape: Any, source: Any, target: Any) -> Any | None:
    import pyproj

    was_online = pyproj.network.is_network_enabled()
    pyproj.network.set_network_enabled(False)
    try:
        return _reprojected(shape, source, target)
    finally:
        pyproj.network.set_network_enabled(was_online)


def read_area(area: AreaLike | None) -> NamedArea | None:
    """Reads three or four numbers, as a sequence or a text, or a file of plots, which are pooled."""
    if area is None:
        return None
    words: Any = area
    if isinstance(area, str | os.PathLike):
        text = os.fspath(area).strip()
        if not _ONLY_NUMBERS.fullmatch(text):
            return _pooled_plots(local_path(area))
        words = re.split(r"\s*,\s*|\s+", text)
    try:
        numbers = tuple(map(float, words))
    except (TypeError, ValueError):
        numbers = ()
    return NamedArea(_circle_or_box(numbers, as_typed=area), numbers)


def _circle_or_box(numbers: tuple[float, ...], as_typed: object) -> Area:
    import shapely

    if len(numbers) not in (3, 4) or not all(map(math.isfinite, numbers)):
        raise SettingError(f"The area can't be {as_typed!r}. {_HOW_TO_GIVE}")
    if len(numbers) == 3:
        x, y, radius = numbers
        if radius > 0:
            return Area(shapely.Point(x, y), radius)
    else:
        west, south, east, north = numbers
        if west < east and south < north:
            return Area(shapely.box(west, south, east, north))
    raise SettingError(f"The area {as_typed!r} is empty. {_HOW_TO_GIVE}")


def _pooled_plots(path: Path) -> NamedArea:
    import shapely

    plots = list(read_plots(path).values())
    if len(plots) == 1:
        return plots[0]
    union = shapely.union_all([plot.area.polygon for plot in plots])
    return replace(plots[0], area=Area(union), plots=len(plots))


def read_plots(source: PathLike) -> dict[str, NamedArea]:
    """The plots of a file, by name."""
    path = local_path(source)
    if not path.exists():
        raise InputError(f"Can't read the area {path}: there is no such file. {_HOW_TO_GIVE}")
    areas, system = read_boundaries(path)
    return {name: NamedArea(area, path=path.resolve(), system=system) for name, area in areas.items()}
