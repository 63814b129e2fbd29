"""Where a labelled cloud goes: a LAS, LAZ or COPC file that replaces nobody's scan."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError, TreexError
from ..system.atomic import atomic, beside, remove
from .las.header import Header
from .las.provenance import PROVENANCE
from .las.reading import read_header
from .pdal.program import PdalError, require_pdal, run_pipeline

COPC = ".copc.laz"
_OUR_IDS = {"StemID", "TreeID"}
_WITH_WAVEFORMS = (4, 5, 9, 10)


def is_copc(name: str) -> bool:
    return name.lower().endswith(COPC)


def is_compressed(name: str) -> bool:
    return name.lower().endswith(".laz")


def check_cloud_name(path: Path) -> None:
    if path.suffix.lower() not in (".las", ".laz"):
        raise TreexError(
            f"The output must be a .las, .laz or {COPC} file, not {path.name}. `pdal translate` converts it afterwards."
        )
    if is_copc(path.name):
        require_pdal("Writing COPC")


def check_fits_copc(headers: Iterable[Header]) -> None:
    if any(header.format_id in _WITH_WAVEFORMS for header in headers):
        raise InputError("The points have waveforms, which COPC can't hold. Write plain .laz or .las.")


def check_no_scan_is_replaced(cloud: Path, *tables: Path | None) -> None:
    """A wildcard that matches two scans makes the second one the output."""
    for path in filter(None, (cloud, *tables)):
        if _is_las(path) and not (path is cloud and _is_labelled(path)):
            lack = " without tree ids" * (path is cloud)
            raise TreexError(
                f"{path} is a point cloud{lack}, and won't be replaced. Give another name, or delete it first. "
                "For several scans, use `pdal-treex plots` or `tile`."
            )


def _is_las(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return file.read(4) == b"LASF"
    return False


def _is_labelled(path: Path) -> bool:
    with suppress(InputError):
        header = read_header(path)
        return bool(header.data_of(PROVENANCE) or _OUR_IDS & {one.name for one in header.descriptors})
    return False


@contextmanager
def cloud_at(path: Path) -> Iterator[Path]:
    """As `atomic`. If the name ends in .copc.laz, PDAL turns what was written into COPC."""
    with atomic(path) as partial:
        if not is_copc(path.name):
            yield partial
            return
        try:
            yield (plain := beside(path))
            _to_copc(plain, partial, f"Writing {path}")
        finally:
            remove(plain)


def _to_copc(plain: Path, target: Path, purpose: str) -> None:
    check_fits_copc([header := read_header(plain)])
    # PDAL writes its own records of the coordinate system.
    others = (one for one in header.records if one.key[0] not in ("LASF_Projection", "liblas"))
    records = [
        {"user_id": one.key[0], "record_id": one.number, "data": base64.b64encode(one.data).decode()} for one in others
    ]
    writer = {"type": "writers.copc", "filename": target.name, "forward": "header,scale,offset"}
    reader, options = {"type": "readers.las", "filename": plain.name}, {"vlrs": records} if records else {}
    try:
        run_pipeline([reader, writer | options | {"extra_dims": "all"}], purpose, within=plain.parent)
    except PdalError as error:
        if "'extra_dims'" not in str(error):
            raise
        # PDAL 2.6 has no such option, and writes them all unasked.
        run_pipeline([reader, writer | options], purpose, within=plain.parent)
    written = read_header(target)
    if written.point_count != header.point_count or len(written.descriptors) < len(header.descriptors):
        raise TreexError(f"{purpose} failed: PDAL would lose points or dimensions. Write plain .laz.")
