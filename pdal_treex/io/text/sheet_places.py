"""Where a field sheet's trees stand: by coordinates, by degrees, or by bearings and distances from a centre."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...cloud.array_types import Metres, Positions
from ...cloud.arrays import Array
from .sheet_columns import GEOMETRY_DEGREES, LARGEST_COORDINATE, LARGEST_RADIUS
from .sheet_units import follows_fia
from .typed_tables import TypedTable
from .units import DEGREES, METRES

_WIDEST_IN_DEGREES = 0.05  # Trees that span less than this are in degrees, as no plot is so few centimetres wide.
_LONGEST_USUAL_DISTANCE = 60.0  # Metres. With a larger median, a plot's distances are in another unit.
_MAP_COORDINATES = 10_000  # Beyond this, coordinates are a map's.
_NO_PLACE = (-9, -99, -999, -9999)  # Codes that some crews write for both coordinates.
_METRES_PER_DEGREE = 111_200


@dataclass(frozen=True)
class Coordinates:
    xy: Positions  # NaN where a row has none.
    unit: float | None = None  # Metres, if the table states a length.
    are_degrees: bool = False


@dataclass(frozen=True)
class TreePlaces:
    """The fields of `FieldSheet` that have these names."""

    xy: Positions
    centres: Positions | None = None
    xy_unit: float | None = None
    degrees: Positions | None = None


def read_coordinates(table: TypedTable, x: str, y: str, plots: Array | None) -> Coordinates | None:
    """Reads a pair of columns, if the table has both. `plots` are those of its trees, or None if its rows are plots."""
    if x not in table or y not in table:
        table.ignore(x)
        table.ignore(y)
        return None
    if x == "longitude":
        return Coordinates(np.column_stack([table.numbers(x), table.numbers(y)]), are_degrees=True)
    xy = np.column_stack([table.written(x), table.written(y)])
    table.refuse_any(
        (abs(xy) > LARGEST_COORDINATE).any(axis=1),
        f"{x} or {y} is beyond the limit of {LARGEST_COORDINATE:g}. Mend it.",
    )
    table.refuse_any(np.isnan(xy).sum(axis=1) == 1, f"{x} or {y} is empty. Fill it in, or empty both.")
    is_on_a_map = (abs(xy) > _MAP_COORDINATES).any()
    is_a_code = (xy[:, 0] == xy[:, 1]) & np.isin(xy[:, 0], (0, *_NO_PLACE) if is_on_a_map else _NO_PLACE[2:])
    xy[is_a_code] = np.nan

    x_unit, y_unit = (table.unit(x) or table.unit(y)), (table.unit(y) or table.unit(x))
    if not x_unit and _look_like_degrees(xy, plots):
        x_unit = y_unit = "deg"
        for name in (x, y):
            table.settle_unit(name, "deg", "going by its values")
    if "deg" in (x_unit, y_unit):
        has_latitude_first = (abs(xy[:, 1]) > 90).any()
        return Coordinates(xy[:, ::-1] if has_latitude_first else xy, are_degrees=True)
    if not x_unit:
        return Coordinates(xy)
    return Coordinates(xy * [1, METRES[y_unit] / METRES[x_unit]], METRES[x_unit])


def _look_like_degrees(xy: Positions, plots: Array | None) -> bool:
    """Degrees have more decimals than a tape gives, and a plot's trees differ only in those."""
    is_known = np.isfinite(xy[:, 0])
    known = xy[is_known]
    if (abs(known) > 180).any() or (known.round(3) == known).all():
        return False
    if plots is None:
        return True
    spans = _spans(known, plots[is_known])
    if not spans.any():  # They are the plots' centres.
        return len(known) > len(spans)
    return bool(np.median(spans[spans > 0]) < _WIDEST_IN_DEGREES)


def _spans(xy: Positions, groups: Array) -> Array:
    """For each group, how far its places lie from its first."""
    _, firsts, group_of_row = np.unique(groups, return_index=True, return_inverse=True)
    spans = np.zeros(len(firsts))
    np.maximum.at(spans, group_of_row, abs(xy - xy[firsts][group_of_row]).max(axis=1))
    return spans


def read_places(table: TypedTable, plots: Array, is_imperial: bool) -> TreePlaces:
    places = _places_as_written(table, plots, is_imperial)
    if not all(name in table for name in GEOMETRY_DEGREES):
        return places
    # x and y may be in another system than the scan. They then serve only for a scan that has none.
    return replace(places, degrees=np.column_stack([table.numbers(name) for name in GEOMETRY_DEGREES]))


def _places_as_written(table: TypedTable, plots: Array, is_imperial: bool) -> TreePlaces:
    own = read_coordinates(table, "x", "y", plots)
    if own is None or np.isnan(own.xy).all():
        own = read_coordinates(table, "longitude", "latitude", plots) or own
    has_bearings = "bearing" in table and "distance" in table
    if own and not _are_centres(own.xy, plots, has_bearings):
        centres = read_coordinates(table, "centre_x", "centre_y", plots) if _are_offsets(own, table) else None
        for name in ("bearing", "distance"):
            table.ignore(name)
        if centres:
            return _from_centres(own.xy * (own.unit or 1), centres, plots)
        if own.are_degrees:
            return TreePlaces(_on_a_local_grid(own.xy), xy_unit=1, degrees=own.xy)
        return TreePlaces(own.xy, xy_unit=own.unit)

    if own and np.isfinite(own.xy).any():
        table.account.remarks.append("The coordinates are the same within a plot, so they are its centre.")
    centres = read_coordinates(table, "centre_x", "centre_y", plots) or own
    offsets = _polar_offsets(table, is_imperial) if has_bearings else np.full((len(table), 2), np.nan)
    if centres is None and not has_bearings:
        return TreePlaces(offsets)
    return _from_centres(offsets, centres or Coordinates(np.full((len(table), 2), np.nan)), plots)


def _are_centres(xy: Positions, plots: Array, has_bearings: bool) -> bool:
    """Whether the coordinates are those of each plot, which a table repeats on its rows or gives on the first."""
    is_known = np.isfinite(xy[:, 0])
    if not is_known.any():
        return True
    spans = _spans(xy[is_known], plots[is_known])
    return not spans.any() and (has_bearings or is_known.sum() > 3 * len(spans))


def _are_offsets(own: Coordinates, table: TypedTable) -> bool:
    """Whether x and y run from the plot's centre, which the table gives on a map."""
    if own.are_degrees or "centre_x" not in table or np.nanmax(abs(own.xy)) > LARGEST_RADIUS:
        return False
    return bool((abs(table.written("centre_x")) > _MAP_COORDINATES).any())


def _from_centres(offsets: Metres, centres: Coordinates, plots: Array) -> TreePlaces:
    """A centre that stands on only one of a plot's rows holds for all."""
    is_known = np.isfinite(centres.xy[:, 0])
    by_plot = dict(zip(plots[is_known].tolist(), centres.xy[is_known], strict=True))
    xy = centres.xy.copy()
    for row in np.flatnonzero(~is_known).tolist():
        xy[row] = by_plot.get(plots[row], np.nan)
    if centres.are_degrees:
        return TreePlaces(offsets, np.full_like(xy, np.nan), degrees=xy)
    return TreePlaces(offsets, xy, centres.unit if is_known.any() else None)


def _on_a_local_grid(degrees: Positions) -> Metres:
    """Metres east and north of a round place nearby. The pattern of the trees can then be sought in any scan."""
    origin = np.nanmedian(degrees, axis=0).round(2)
    return (degrees - origin) * _METRES_PER_DEGREE * [np.cos(np.radians(origin[1])), 1]


def _polar_offsets(table: TypedTable, is_imperial: bool) -> Metres:
    """Turns bearings, clockwise from north, and distances into metres east and north."""
    bearings = table.written("bearing")
    distances = table.written("distance")
    if not table.unit("bearing") and np.count_nonzero((bearings > 360) & (bearings <= 400)) >= max(3, len(table) / 30):
        table.settle_unit("bearing", "gon", "going by its values")  # A tenth of all bearings in gon lie there.
    elif not table.unit("bearing"):
        table.settle_unit("bearing", "deg", "as none is stated")
    bearings = bearings * DEGREES[table.unit("bearing")]
    table.refuse_any(
        abs(bearings.round(6)) > 360,
        f"the bearing is over {360 / DEGREES[table.unit('bearing')]:g}. "
        f"If it is in gon, add {table.advice('bearing', 'gon')}.",
    )
    table.refuse_any(distances < 0, "the distance is negative. Mend it, or delete the row.")
    if not table.unit("distance") and np.isfinite(distances).any():
        if is_imperial and follows_fia(table):
            table.settle_unit("distance", "ft", "as in the US national inventory")
        elif is_imperial:
            raise table.doubt("distance", ["ft", "m"])
        elif np.nanmedian(distances) > _LONGEST_USUAL_DISTANCE:
            raise table.doubt("distance", ["cm", "dm", "m"])
        else:
            table.settle_unit("distance", "m", "as none is stated")
    distances = distances * METRES.get(table.unit("distance"), 1)
    table.refuse_any(distances > LARGEST_RADIUS, f"the distance is over the limit of {LARGEST_RADIUS:g} m. Mend it.")
    angles = np.radians(np.where(distances == 0, 0, bearings))
    return np.column_stack([np.sin(angles), np.cos(angles)]) * distances[:, None]
