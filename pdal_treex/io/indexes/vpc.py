"""Virtual point clouds, as PDAL wrench's vpc-spec.md has them: a collection of STAC items, one for each file."""

from __future__ import annotations

import io
import json
import math
import zipfile
import zlib
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, timedelta
from functools import lru_cache
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import laspy
import numpy as np

from ...cloud.area import Box
from ...cloud.array_types import Positions
from ...errors import InputError, TreexError
from ...system.addresses import Address
from ...system.atomic import atomic
from ..las.header import Header
from ..las.reading import read_header
from ..las.reference import reference_of_las
from ..remote import Remote, Source
from .ept_points import STANDARD_DIMENSIONS

VPC_SUFFIXES = (".vpc", ".vpz")
_STAC_EXTENSIONS = [
    "https://stac-extensions.github.io/pointcloud/v1.0.0/schema.json",
    "https://stac-extensions.github.io/projection/v1.1.0/schema.json",
]
_STAC_TYPES = {"f": "floating", "i": "signed", "u": "unsigned"}  # By NumPy's kind.
_PDAL_NAMES = {standard.field: name for name, standard in STANDARD_DIMENSIONS.items()}  # By laspy's names.
_PDAL_NAMES["scan_angle_rank"] = "ScanAngleRank"


def members_of(path: Source) -> dict[Source, Box | None]:
    """The files that a virtual point cloud lists, each with its bounds in the cloud's coordinates if they are given."""
    members = {}
    try:
        for item in json.loads(_read_listing(path))["features"]:
            file = _points_file(item["assets"], listing=path)
            members[file] = _box_of(item["properties"])
    except TreexError:
        raise
    except OSError as error:
        raise InputError(f"Can't read {path}: {error.strerror}. Check the name.") from None
    except (AttributeError, LookupError, StopIteration, TypeError, ValueError, zipfile.BadZipFile, zlib.error):
        raise InputError(
            f"{path} isn't a whole virtual point cloud. Build it again with `pdal_wrench build_vpc`."
        ) from None
    if not members:
        raise InputError(f"{path} lists no file. Build it again with `pdal_wrench build_vpc`.")
    return members


def _read_listing(path: Source) -> bytes:
    data = path.read_bytes()
    if path.suffix.lower() != ".vpz":
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        listing_name = next(name for name in archive.namelist() if name.lower().endswith(".vpc"))
        return archive.read(listing_name)


def _points_file(assets: dict[str, Any], listing: Source) -> Source:
    """The file with an item's points. Its other assets may be overviews and pictures."""
    candidates = [asset for name, asset in assets.items() if name == "data" or "data" in asset.get("roles", ())]
    if not candidates:
        candidates = [asset for asset in assets.values() if "overview" not in asset.get("roles", ())]
    href = candidates[0]["href"]
    if address := Address.of(href):
        return Remote(address.checked())
    # Whatever a remote list says, it names no local file: the path is joined to the list's own address.
    if isinstance(listing, Remote):
        href = unquote(href)
    return listing.parent / href.replace("\\", "/")


def _box_of(properties: dict[str, Any]) -> Box | None:
    bounds = [float(bound) for bound in properties.get("proj:bbox") or ()]
    if len(bounds) == 4:
        west, south, east, north = bounds
    elif len(bounds) == 6:
        west, south, _, east, north, _ = bounds
    else:
        return None
    box = (west, south, east, north)
    return box if west < east and south < north and math.isfinite(sum(box)) else None


def write_vpc(path: Path, files: Sequence[Path]) -> None:
    """Lists LAS files of ours that lie under the listing's folder. Empty ones have no place, and are left out."""
    headers = {file.relative_to(path.parent): read_header(file) for file in files}
    items = [_stac_item(file, header) for file, header in headers.items() if header.point_count]
    with atomic(path) as partial:
        partial.write_text(json.dumps({"type": "FeatureCollection", "features": items}), encoding="utf-8")


def _stac_item(file: Path, header: Header) -> dict[str, Any]:
    west, south, bottom, east, north, top = header.bounds
    outline = np.array([[west, south], [east, south], [east, north], [west, north], [west, south]])
    wkt2, to_degrees = _wkt2_and_transformer(reference_of_las(header).wkt)
    outline_on_globe = _on_the_globe(outline, to_degrees)
    properties = {
        "datetime": f"{_day_of(header).isoformat()}T00:00:00Z",
        "pc:count": header.point_count,
        "pc:type": "lidar",
        "pc:encoding": "LASzip" if header.laszip else "LAS",
        "pc:schemas": _schemas(header),
        "proj:wkt2": wkt2,
        "proj:geometry": {"type": "Polygon", "coordinates": [outline.tolist()]},
        "proj:bbox": list(header.bounds),
    }
    return {
        "type": "Feature",
        "stac_version": "1.0.0",
        "stac_extensions": _STAC_EXTENSIONS,
        "id": file.name,
        "geometry": {"type": "Polygon", "coordinates": [outline_on_globe.tolist()]},
        "bbox": [*outline_on_globe.min(axis=0).tolist(), bottom, *outline_on_globe.max(axis=0).tolist(), top],
        "properties": properties,
        "links": [],
        "assets": {"data": {"href": f"./{file.as_posix()}", "roles": ["data"]}},
    }


def _on_the_globe(outline: Positions, to_degrees: Any) -> Positions:
    """The outline in degrees. If it has no place on the globe, wrench and QGIS expect the cloud's own coordinates."""
    if to_degrees is None:
        return outline
    degrees = np.column_stack(to_degrees.transform(*outline.T))
    return degrees if np.isfinite(degrees).all() else outline


@lru_cache(4)
def _wkt2_and_transformer(wkt: str) -> tuple[str, Any]:
    """Returns the system as WKT 2, and pyproj's transformer to longitude and latitude, or None if it has none."""
    import pyproj

    with suppress(pyproj.exceptions.ProjError):
        system = pyproj.CRS(wkt)
        wkt = system.to_wkt()
        return wkt, pyproj.Transformer.from_crs(system.to_2d(), "EPSG:4326", always_xy=True)
    return wkt, None


def _day_of(header: Header) -> date:
    """The day on which the file was made, or the first of 1970 if its header names no real day."""
    day, year = header.day_and_year
    if 1 <= day <= 366 and 1900 < year < 9999:
        return date(year, 1, 1) + timedelta(days=day - 1)
    return date(1970, 1, 1)


def _schemas(header: Header) -> list[dict[str, Any]]:
    """The dimensions as PDAL names and holds them."""
    dtypes: dict[str, np.dtype] = dict.fromkeys("XYZ", np.dtype("f8"))
    for field in laspy.PointFormat(header.format_id).dimension_names:
        if name := _PDAL_NAMES.get(field):
            dtypes[name] = np.dtype("f4" if name == "ScanAngleRank" else STANDARD_DIMENSIONS[name].dtype)
    for descriptor in header.descriptors:
        if not descriptor.dtype.shape:
            dtypes[descriptor.name] = np.dtype("f8") if descriptor.scaling else descriptor.dtype
    return [{"name": name, "type": _STAC_TYPES[dtype.kind], "size": dtype.itemsize} for name, dtype in dtypes.items()]
