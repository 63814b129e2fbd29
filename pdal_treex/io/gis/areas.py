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
from .plot_boundaries import boundaries_in

AreaLike = PathLike | Sequence[float]
_FORMS = "Give x,y,radius or xmin,ymin,xmax,ymax in the cloud's coordinates, or a file of polygons."


@dataclass(frozen=True)
class NamedArea:
    area: Area
    numbers: tuple[float, ...] = ()
    path: Path | None = None
    system: str = ""  # The file's,
    plots: int = 1  # and how many of its plots are pooled here.

    def in_system(self, wkt: str, cloud: Box | None) -> Area:
        """GeoJSON claims degrees whatever it holds, so a polygon in degrees that lies on the cloud is left there."""
        if not (wkt and self.system):
            return self.area
        import pyproj
        import shapely

        with suppress(pyproj.exceptions.ProjError):
            own, target = pyproj.CRS(self.system), pyproj.CRS(wkt).to_2d()
            if own.is_geographic and cloud and self.area.distances(np.array([cloud]))[0] == 0:
                return self.area
            # Under conda PROJ fetches grids for a change of datum, and gives no place at all if it can't.
            online = pyproj.network.is_network_enabled()
            try:
                for with_network in dict.fromkeys((online, False)):
                    pyproj.network.set_network_enabled(with_network)
                    move = pyproj.Transformer.from_crs(own, target, always_xy=True).transform
                    moved = shapely.transform(self.area.shape, lambda xy, move=move: np.column_stack(move(*xy.T)))
                    if np.isfinite(shapely.get_coordinates(moved)).all():
                        return Area(moved)
            finally:
                pyproj.network.set_network_enabled(online)
        return self.area


def read_area(given: AreaLike | None) -> NamedArea | None:
    if given is None:
        return None
    words: Any = given
    if isinstance(given, str | os.PathLike):
        if not re.fullmatch(r"[-+\d\s.,eE]*", text := os.fspath(given).strip()):
            return _of_file(local_path(given))
        words = re.split(r"\s*,\s*|\s+", text)
    try:
        numbers = tuple(map(float, words))
    except (TypeError, ValueError):
        numbers = ()
    return NamedArea(_of_numbers(numbers, given), numbers)


def _of_numbers(numbers: tuple[float, ...], given: object) -> Area:
    import shapely

    if len(numbers) not in (3, 4) or not all(map(math.isfinite, numbers)):
        raise SettingError(f"The area can't be {given!r}. {_FORMS}")
    if len(numbers) == 3 and numbers[2] > 0:
        return Area(shapely.Point(numbers[:2]), numbers[2])
    if len(numbers) == 4 and numbers[0] < numbers[2] and numbers[1] < numbers[3]:
        return Area(shapely.box(*numbers))
    raise SettingError(f"The area {given!r} is empty. {_FORMS}")


def _of_file(path: Path) -> NamedArea:
    import shapely

    plots = list(read_plots(path).values())
    if len(plots) == 1:
        return plots[0]
    return replace(plots[0], area=Area(shapely.union_all([plot.area.polygon for plot in plots])), plots=len(plots))


def read_plots(given: PathLike) -> dict[str, NamedArea]:
    if not (path := local_path(given)).exists():
        raise InputError(f"Can't read the area {path}: there is no such file. {_FORMS}")
    areas, system = boundaries_in(path)
    return {name: NamedArea(area, path=path.resolve(), system=system) for name, area in areas.items()}
