"""Reads a projection that GeoTIFF keys spell out, or give another unit. PDAL has GDAL's code do that, and so do we."""

from __future__ import annotations

import struct
import warnings
from typing import NamedTuple

from ..crs import geo_keys as keys
from ..crs.wkt import Reference, reference_of_wkt
from ..gis.gdal import gdal_options


class _TiffType(NamedTuple):
    code: int
    size: int  # Bytes in one value.


_TEXT = _TiffType(code=2, size=1)
_SHORT = _TiffType(code=3, size=2)
_LONG = _TiffType(code=4, size=4)
_DOUBLE = _TiffType(code=12, size=8)

_Tags = dict[int, tuple[_TiffType, bytes]]
_TAG_ENTRY = struct.Struct("<HHI4s")  # The tag, its type, its count of values, and the values or their offset.
_ONE_PIXEL = {
    256: 1,  # ImageWidth
    257: 1,  # ImageLength
    258: 8,  # BitsPerSample
    262: 1,  # PhotometricInterpretation: grey
    273: 0,  # StripOffsets
    279: 1,  # StripByteCounts
}


def projection_by_gdal(directory: bytes, doubles: bytes, texts: bytes) -> Reference:
    """The projection in the three records of keys, or an empty reference if GDAL finds none."""
    import rasterio

    try:
        with warnings.catch_warnings(), gdal_options(GTIFF_SRS_SOURCE="GEOKEYS"):
            warnings.simplefilter("ignore")
            tiff = _packed_tiff(_tags(directory, doubles, texts))
            with rasterio.MemoryFile(tiff) as memory, memory.open() as image:
                reference = reference_of_wkt(image.crs.to_wkt() if image.crs else "")
    except (rasterio.errors.RasterioError, ValueError):
        return Reference()
    return reference if reference.projection else Reference()


def _tags(directory: bytes, doubles: bytes, texts: bytes) -> _Tags:
    """The tags of an image of one pixel that carries the keys. Those on heights are left out."""
    entries = keys.entries_of(directory)
    entries = entries[entries[:, 0] < keys.VERTICAL_SYSTEM]
    entries = entries[entries[:, 0].argsort(kind="stable")]
    directory_head = struct.pack("<4H", 1, 1, 0, len(entries))  # Three numbers of version, and the count.
    whole_doubles = doubles[: len(doubles) - len(doubles) % _DOUBLE.size]

    tags = {tag: (_LONG, struct.pack("<I", value)) for tag, value in _ONE_PIXEL.items()}
    # A LAS record of keys has the number of the TIFF tag that it stands for.
    tags[keys.DIRECTORY[1]] = (_SHORT, directory_head + entries.tobytes())
    tags[keys.DOUBLES[1]] = (_DOUBLE, whole_doubles.ljust(_DOUBLE.size, b"\0"))
    tags[keys.TEXTS[1]] = (_TEXT, texts.replace(b"\0", b"|") + b"\0")
    return tags


def _packed_tiff(tags: _Tags) -> bytes:
    head = b"II*\0" + struct.pack("<IH", 8, len(tags))  # The list of tags starts at byte 8, with their count.
    no_next_image = bytes(4)
    values_start = len(head) + _TAG_ENTRY.size * len(tags) + len(no_next_image)
    entries = b""
    values = b""
    for tag, (tiff_type, data) in tags.items():
        fits_in_entry = len(data) <= 4
        data_or_offset = data if fits_in_entry else struct.pack("<I", values_start + len(values))
        entries += _TAG_ENTRY.pack(tag, tiff_type.code, len(data) // tiff_type.size, data_or_offset)
        values += data
    return head + entries + no_next_image + values
