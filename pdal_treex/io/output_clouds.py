"""The formats and names of labelled clouds: LAS, LAZ or COPC."""

from __future__ import annotations

import base64
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError, TreexError
from ..system.atomic import beside, remove
from .crs import geo_keys
from .las.header import Header
from .las.reading import read_header
from .las.reference import stated_wkt
from .pdal.program import PdalError, require_pdal, run_pipeline
from .provenance import Provenance
from .remote import Source

COPC = ".copc.laz"
_LAS_SUFFIXES = (".las", ".laz")
_OUR_DIMENSIONS = {"HeightAboveGround", "StemID", "TreeID"}
_FORMATS_WITH_WAVEFORMS = (4, 5, 9, 10)


def is_copc(name: str) -> bool:
    return name.lower().endswith(COPC)


def is_compressed(name: str) -> bool:
    return name.lower().endswith(".laz")


def check_cloud_name(path: Path) -> None:
    if path.suffix.lower() not in _LAS_SUFFIXES:
        raise TreexError(
            f"The output must be a .las, .laz or {COPC} file, not {path.name}. `pdal translate` converts it afterwards."
        )
    if is_copc(path.name):
        require_pdal("Writing COPC")


def check_fits_copc(headers: Iterable[Header]) -> None:
    if any(header.format_id in _FORMATS_WITH_WAVEFORMS for header in headers):
        raise InputError("The points have waveforms, which COPC can't hold. Write plain .laz or .las.")


def output_names(files: Iterable[Source], copc: bool) -> dict[Source, str]:
    """The name of each input's labelled copy: its own, as far as the output's format allows."""
    names = {file: _output_name(file, copc) for file in files}
    by_name = defaultdict(list)
    for file, name in names.items():
        by_name[name.lower()].append(file)
    for first, *others in by_name.values():
        if others:
            raise InputError(f"{first} and {others[0]} would both be written as {names[first]}. Rename one.")
    return names


def _output_name(file: Source, copc: bool) -> str:
    if file.name == "ept.json":
        raise InputError("An Entwine index has no files to keep; it gets an addon. Leave out --per-file.")
    stem = file.stem
    if stem.lower().endswith(".copc"):
        stem = stem[: -len(".copc")]
    if copc:
        return stem + COPC
    return stem + (file.suffix if file.suffix.lower() in _LAS_SUFFIXES else ".laz")


def is_earlier_copy(path: Path, points: int | None = None, with_corrections: bool = False) -> bool:
    """Whether a release that kept no list of its outputs may have written this file, from a cloud of so many points.

    A cloud that holds corrections counts only `with_corrections`.
    """
    try:
        header = read_header(path)
    except InputError:
        return False
    record = Provenance.in_file(header)
    if record.format_version > 1 or points not in (None, header.point_count):
        return False
    if record.corrections:
        return with_corrections
    return {descriptor.name for descriptor in header.descriptors} >= _OUR_DIMENSIONS


@contextmanager
def in_format_of(name: str, path: Path) -> Iterator[Path]:
    """Yields where to write a plain cloud that is to end up at `path`. If `name` says so, PDAL turns it into COPC."""
    if not is_copc(name):
        yield path
        return
    plain = beside(path)
    try:
        yield plain
        _to_copc(plain, path, f"Writing {name}")
    finally:
        remove(plain)


def _to_copc(plain: Path, target: Path, purpose: str) -> None:
    header = read_header(plain)
    check_fits_copc([header])
    reader = {"type": "readers.las", "filename": plain.name}
    writer: dict[str, object] = {"type": "writers.copc", "filename": target.name, "forward": "header,scale,offset"}
    records = [
        {"user_id": record.key[0], "record_id": record.number, "data": base64.b64encode(record.data).decode()}
        for record in header.records
        if record.key[0] not in ("LASF_Projection", "liblas")  # PDAL writes the coordinate system itself.
    ]
    if header.data_of(geo_keys.DIRECTORY) and (wkt := stated_wkt(header)):
        writer["a_srs"] = wkt  # PDAL overlooks the keys' unit of Z.
    if records:
        writer["vlrs"] = records
    try:
        run_pipeline([reader, writer | {"extra_dims": "all"}], purpose, within=plain.parent)
    except PdalError as error:
        if "'extra_dims'" not in str(error):
            raise
        # PDAL 2.6 has no such option, and writes them all unasked.
        run_pipeline([reader, writer], purpose, within=plain.parent)
    written = read_header(target)
    if written.point_count != header.point_count or len(written.descriptors) < len(header.descriptors):
        raise TreexError(f"{purpose} failed: PDAL would lose points or dimensions. Write plain .laz.")
    _restore_no_data(header, written, target)


def _restore_no_data(original: Header, written: Header, path: Path) -> None:
    """PDAL describes the extra dimensions anew, and forgets which of their values stand for no data."""
    originals = {descriptor.name: descriptor for descriptor in original.descriptors}
    with path.open("r+b") as file:
        start = file.read(written.points_start)
        for descriptor in written.descriptors:
            restored = descriptor.with_no_data_of(originals.get(descriptor.name, descriptor))
            start = start.replace(descriptor.data, restored.data)
        file.seek(0)
        file.write(start)
