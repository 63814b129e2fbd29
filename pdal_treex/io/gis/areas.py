"""The area that a user names: a circle, a box, or the polygons in a file."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...cloud.area import Area, Box
from ...errors import InputError, SettingError
from ...inventory.plot_designs import PlotRecord, metres_per_unit
from ...system.addresses import PathLike, local_path
from ..crs.wkt import reference_of_wkt
from ..text.reading import UserTables
from ..text.sheet_columns import LARGEST_COORDINATE
from .plot_boundaries import read_boundaries
from .reprojection import reprojected, reprojected_offline

AreaLike = PathLike | Sequence[float] | Any  # `io.given` turns shapes and frames into a file first.
_HOW_TO_GIVE = "Give x,y,radius or xmin,ymin,xmax,ymax in the cloud's coordinates, or a file of polygons."
_ONLY_NUMBERS = re.compile(r"[-+\d\s.,eE]*")


@dataclass(frozen=True)
class NamedArea:
    """An area, and where it came from."""

    area: Area
    numbers: tuple[float, ...] = ()  # The circle or box, if the user gave one.
    path: Path | None = None  # The file, if the user gave one.
    system: str = ""  # The file's coordinate system.
    parts: tuple[NamedArea, ...] = ()  # The file's plots, if several are pooled in the area.
    xy_unit: float | None = None  # The metres in a unit of the coordinates, if a table states that.
    has_radius_in_metres: bool = False  # If not, a circle's radius is in the unit of the coordinates.
    columns: tuple[str, ...] = ()  # The --columns with which the file was read.
    record: PlotRecord | None = None  # The plot's design and totals, if the file gives them.

    @property
    def plots(self) -> int:
        return len(self.parts) or 1

    def in_system(self, wkt: str, cloud: Box | None, unit: float | None = None) -> Area:
        """The area in the coordinate system `wkt`, or where it is if it can't be reprojected.

        `unit` is the metres in a unit of the cloud's coordinates, if that isn't the system's own.
        """
        import shapely

        if self.parts:
            return Area(shapely.union_all([part.in_system(wkt, cloud, unit).polygon for part in self.parts]))
        unit = unit or (reference_of_wkt(wkt).units or (1, 1))[0]
        own_unit = metres_per_unit(self.xy_unit, unit, shapely.get_coordinates(self.area.shape))
        shape = shapely.transform(self.area.shape, lambda xy: xy * (own_unit / unit))
        if wkt and self.system:
            shape, own_unit = self._on_map(wkt, cloud) or (shape, own_unit)
        radius_unit = 1 if self.has_radius_in_metres else own_unit
        return Area(shape, self.area.radius * (radius_unit / unit))

    def _on_map(self, wkt: str, cloud: Box | None) -> tuple[Any, float] | None:
        """Returns the reprojected shape, and the metres in the unit of a radius in the file's own system.

        GeoJSON claims degrees whatever it holds, so a shape in degrees that lies on the cloud is left there.
        """
        import pyproj

        with suppress(pyproj.exceptions.ProjError):
            source = pyproj.CRS(self.system)
            target = pyproj.CRS(wkt).to_2d()
            if source.is_geographic and cloud and self.area.distances(np.array([cloud]))[0] == 0:
                return None
            shape = reprojected(self.area.shape, source, target)
            if shape is None and pyproj.network.is_network_enabled():
                # PROJ then fetches grids for a change of datum, and gives no place at all if it can't.
                shape = reprojected_offline(self.area.shape, source, target)
            if shape is not None:
                return shape, 1 if source.is_geographic else source.axis_info[0].unit_conversion_factor
        return None


def read_area(area: AreaLike | None, tables: UserTables | None = None) -> NamedArea | None:
    """Reads three or four numbers, as a sequence or a text, or a file of plots, which are pooled."""
    if area is None:
        return None
    words: Any = area
    if isinstance(area, str | os.PathLike):
        text = os.fspath(area).strip()
        if not _ONLY_NUMBERS.fullmatch(text):
            return _pooled_plots(local_path(area), tables)
        words = re.split(r"\s*,\s*|\s+", text)
    try:
        numbers = tuple(map(float, words))
    except (TypeError, ValueError):
        numbers = ()
    return NamedArea(_circle_or_box(numbers, as_typed=area), numbers)


def _circle_or_box(numbers: tuple[float, ...], as_typed: object) -> Area:
    import shapely

    if len(numbers) not in (3, 4) or not all(abs(number) <= LARGEST_COORDINATE for number in numbers):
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


def _pooled_plots(path: Path, tables: UserTables | None) -> NamedArea:
    import shapely

    plots = list(read_plots(path, tables).values())
    if len(plots) == 1:
        return plots[0]
    union = shapely.union_all([plot.area.polygon for plot in plots])
    return replace(plots[0], area=Area(union), parts=tuple(plots), record=None)


def read_plots(source: PathLike, tables: UserTables | None = None) -> dict[str, NamedArea]:
    """The boundaries of a file's plots, by name."""
    boundaries, _ = read_plot_file(source, tables or UserTables())
    if not boundaries:
        raise without_boundaries(source)
    return boundaries


def without_boundaries(source: PathLike) -> InputError:
    return InputError(
        f"{source} needs columns named x, y and radius. Add a header such as plot,x,y,radius, or say what the "
        "columns hold, as with --columns x=COLUMN."
    )


def read_plot_file(source: PathLike, tables: UserTables) -> tuple[dict[str, NamedArea], dict[str, PlotRecord]]:
    """Returns the plots' boundaries if the file has any, and their designs and totals, by name."""
    path = local_path(source)
    if not path.exists():
        raise InputError(f"Can't read the area {path}: there is no such file. {_HOW_TO_GIVE}")
    file = read_boundaries(path, tables)
    columns = tuple(tables.accounts[-1].choices)
    plot_in_file = partial(NamedArea, path=path.resolve(), system=file.system, xy_unit=file.xy_unit, columns=columns)
    boundaries = {
        name: plot_in_file(area, has_radius_in_metres=name in file.in_metres, record=file.records[name])
        for name, area in file.areas.items()
    }
    return boundaries, file.records
