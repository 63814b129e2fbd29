"""A file for each tree, as cylinder modellers and other tools read them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .. import _native
from ..cloud.array_types import Labels, Positions, Records, Table
from ..cloud.arrays import Array
from ..errors import SettingError, suggestion
from .las.header import Header
from .las.reference import without_system
from .las.writing import with_rows, write_points

FORMATS = ("laz", "ply", "xyz")
_PLY_HEADER = (
    "ply\nformat binary_little_endian 1.0\nelement vertex {}\n"
    "property double x\nproperty double y\nproperty double z\nend_header\n"
)
_ROWS_AT_ONCE = 50_000


@dataclass(frozen=True)
class TreeFiles:
    """How the trees' files are written."""

    format: str = FORMATS[0]
    to_origin: bool = False  # Whether each tree is moved to stand at 0, 0, 0, and scaled to metres.

    def __post_init__(self) -> None:
        if self.format not in FORMATS:
            raise SettingError(f"A tree's file can't be '{self.format}'. {suggestion(str(self.format), FORMATS)}")

    def write(
        self,
        folder: Path,
        header: Header,
        parts: Iterable[Records],
        tree_ids: Labels,
        names: Array | Mapping[int, int] | None,
        table: Table,
        metres: Array,
    ) -> None:
        """Writes a file for each id into the folder.

        `names` has the number that stands for each id in a file's name, if that isn't the id itself.
        The `table` has the trees' feet, by id. `metres` has the length of a unit along each axis.
        """
        feet = dict(zip(table["tree_id"].tolist(), table[["x", "y", "z"]].tolist(), strict=True))
        for tree_id, raw_path in _sort_into_raw_files(folder, header, parts, tree_ids).items():
            records = np.fromfile(raw_path, header.dtype)
            raw_path.unlink()
            tree_header = header
            if self.to_origin:
                foot = _foot_of(_positions(header, records), feet.get(tree_id))
                tree_header = _with_origin_at(header, foot, metres)
            number = tree_id if names is None else names[tree_id]
            self._write_tree(folder / f"tree_{number}.{self.format}", tree_header, records)

    def _write_tree(self, path: Path, header: Header, records: Records) -> None:
        if self.format == "laz":
            write_points(path, header, [records], compress=True)
        elif self.format == "ply":
            _write_ply(path, _positions(header, records))
        else:
            _write_xyz(path, _positions(header, records))


def _sort_into_raw_files(folder: Path, header: Header, parts: Iterable[Records], tree_ids: Labels) -> dict[int, Path]:
    """Gathers each id's points in a scratch file, so that neither the cloud nor thousands of files are held open."""
    paths: dict[int, Path] = {}
    for part, rows in with_rows(parts):
        ids_in_part, rows_by_id, starts = _native.group_labels(tree_ids[rows], 1)
        # As opaque bytes, or NumPy would copy field by field.
        sorted_records = part.view(f"V{header.dtype.itemsize}").take(rows_by_id)
        for tree_id, begin, end in zip(ids_in_part.tolist(), starts[:-1], starts[1:], strict=True):
            mode = "ab" if tree_id in paths else "wb"
            path = paths.setdefault(tree_id, folder / f"{tree_id}.raw")
            with path.open(mode) as file:
                file.write(sorted_records[begin:end].tobytes())
    return paths


def _positions(header: Header, records: Records) -> Positions:
    return np.column_stack([records[axis] for axis in "XYZ"]) * header.scales + header.offsets


def _foot_of(positions: Positions, listed_foot: tuple[float, float, float] | None) -> Positions:
    """The tree's foot as the table lists it. The lowest point stands in for what the table lacks."""
    lowest = positions[positions[:, 2].argmin()]
    if listed_foot is None:
        return lowest
    return np.where(np.isnan(listed_foot), lowest, listed_foot)


def _with_origin_at(header: Header, foot: Positions, metres: Array) -> Header:
    """A header under which the same raw points are in metres from the foot."""
    return replace(without_system(header), scales=header.scales * metres, offsets=(header.offsets - foot) * metres)


def _write_ply(path: Path, positions: Positions) -> None:
    with path.open("wb") as file:
        file.write(_PLY_HEADER.format(len(positions)).encode())
        file.write(positions.astype("<f8").tobytes())


def _write_xyz(path: Path, positions: Positions) -> None:
    with path.open("w", encoding="ascii", newline="") as file:
        for start in range(0, len(positions), _ROWS_AT_ONCE):
            rows = positions[start : start + _ROWS_AT_ONCE]
            lines = "%.4f %.4f %.4f\n" * len(rows)  # One format for all rows is much faster than one for each.
            file.write(lines % tuple(rows.ravel().tolist()))
