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
from .las.tree_clouds import with_ids
from .las.writing import write_points

FORMATS = ("laz", "ply", "xyz")
_PLY_HEADER = (
    "ply\nformat binary_little_endian 1.0\nelement vertex {}\n"
    "property double x\nproperty double y\nproperty double z\nend_header\n"
)
_ROWS_AT_ONCE = 50_000


@dataclass(frozen=True)
class TreeFiles:
    format: str = FORMATS[0]
    to_origin: bool = False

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
        """`names` has the number that stands for each id in a file's name, if that isn't the id itself.

        The `table` has the trees' feet, by id. `metres` has the length of a unit along each axis.
        """
        feet = dict(zip(table["tree_id"].tolist(), table[["x", "y", "z"]].tolist(), strict=True))
        for number, raw in _gathered(folder, header, parts, tree_ids).items():
            records, own = np.fromfile(raw, header.dtype), header
            raw.unlink()
            if self.to_origin:
                own = _moved(header, _foot_of(_positions(header, records), feet.get(number)), metres)
            path = folder / f"tree_{number if names is None else names[number]}.{self.format}"
            if self.format == "laz":
                write_points(path, own, [records], True)
            else:
                (_write_ply if self.format == "ply" else _write_xyz)(path, _positions(own, records))


def _gathered(folder: Path, header: Header, parts: Iterable[Records], tree_ids: Labels) -> dict[int, Path]:
    """A raw file for each id, so that neither the cloud nor thousands of files are held open."""
    paths: dict[int, Path] = {}
    for part, ids in with_ids(parts, tree_ids):
        present, rows, starts = _native.group_labels(ids, 1)
        records = part.view(f"V{header.dtype.itemsize}").take(rows)
        for number, begin, end in zip(present.tolist(), starts[:-1], starts[1:], strict=True):
            mode = "ab" if number in paths else "wb"
            with paths.setdefault(number, folder / f"{number}.raw").open(mode) as file:
                file.write(records[begin:end].tobytes())
    return paths


def _positions(header: Header, records: Records) -> Positions:
    return np.column_stack([records[axis] for axis in "XYZ"]) * header.scales + header.offsets


def _foot_of(positions: Positions, listed: tuple[float, float, float] | None) -> Positions:
    """The lowest point stands in for what the table lacks."""
    lowest = positions[positions[:, 2].argmin()]
    return lowest if listed is None else np.where(np.isnan(listed), lowest, listed)


def _moved(header: Header, foot: Positions, metres: Array) -> Header:
    return replace(without_system(header), scales=header.scales * metres, offsets=(header.offsets - foot) * metres)


def _write_ply(path: Path, positions: Positions) -> None:
    with path.open("wb") as file:
        file.writelines([_PLY_HEADER.format(len(positions)).encode(), positions.astype("<f8").tobytes()])


def _write_xyz(path: Path, positions: Positions) -> None:
    with path.open("w", encoding="ascii", newline="") as file:
        for part in np.split(positions, range(_ROWS_AT_ONCE, len(positions), _ROWS_AT_ONCE)):
            file.write("%.4f %.4f %.4f\n" * len(part) % tuple(part.ravel().tolist()))
