"""`--within`: the pieces that an area needs."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..cloud.area import Box
from ..cloud.layout import CoordinateSystem
from ..errors import InputError
from ..io.conversion import is_las
from ..io.crs.wkt import Reference
from ..io.gis.areas import NamedArea
from ..io.indexes.ept import EptIndex, key_of
from ..io.indexes.ept_points import EptPoints
from ..io.indexes.octree import by_column
from ..io.las.reading import read_header
from ..io.las.reference import reference_of_las
from ..io.remote import Source, overlapped
from ..settings import CloudSettings
from .branches import Branch, search
from .grid import AreaCells
from .sources import Files, Piece, batched


@dataclass(frozen=True)
class AreaSelection:
    """An area in a survey's coordinates, and the survey's files as trees in which to search for its pieces."""

    cut: AreaCells
    roots: dict[Source, Branch]
    box: Box | None  # The bounds of the whole survey, if all its files state theirs.

    @classmethod
    def of(cls, files: Files, named: NamedArea, reach: float, cell: float, settings: CloudSettings) -> AreaSelection:
        """Selects the cells within `reach` of an area. `reach` and `cell` are in metres."""
        roots = {path: Branch.of_file(path, box) for path, box in files.items()}
        survey_box = _common_box(list(roots.values()))
        reference = _first_reference(files)
        area = named.in_system(reference.wkt, survey_box)
        stretch_at = reference.projection.stretch_at if reference.projection else None
        system = CoordinateSystem(reference.units, stretch_at).under(settings)
        unit = system.nominal[0]
        cut = AreaCells(area, reach=reach / unit / _least_stretch(system, area.box), cell=cell / unit)
        return cls(cut, roots, survey_box)

    def pieces_in(self, path: Source) -> list[Piece]:
        """Returns the pieces of one file that may have points in the selected cells."""
        pieces = list(search([self.roots[path]], self.cut.area.distances, self.cut.outer_reach))
        if pieces and pieces[0].nodes:
            return list(batched(sorted(pieces, key=lambda piece: by_column(key_of(piece.nodes[0][0])))))
        if pieces and pieces[0].entries:
            return list(batched(sorted(pieces, key=lambda piece: piece.entries)))
        return pieces

    def nothing_inside(self) -> InputError:
        """Returns the error to raise if the area holds no point."""
        survey = f", and the survey {_in_words(self.box)}" if self.box else ""
        return InputError(
            f"The area holds no point. It reaches {_in_words(self.cut.area.box)}{survey}. "
            "Give it in the cloud's coordinates."
        )


def _in_words(box: Box) -> str:
    west, south, east, north = box
    return f"from {west:.0f}, {south:.0f} to {east:.0f}, {north:.0f}"


def _least_stretch(system: CoordinateSystem, box: Box) -> float:
    """Returns the true metres in a nominal one at the middle of the box: the lesser of the two axes, and at most 1."""
    if not system.stretch_at:
        return 1
    x, y = np.reshape(box, (2, 2)).mean(axis=0).tolist()
    along_x, along_y, _ = system.stretch_at(x, y)
    return min(along_x, along_y, 1)


def _boxes_of_file(root: Branch) -> list[Box | None]:
    """Opens the file only if no virtual point cloud has given its bounds. A file that can't be read has no boxes."""
    if root.box:
        return [root.box]
    try:
        return [branch.box for branch in root.children]
    except InputError:
        return []


def _common_box(roots: Sequence[Branch]) -> Box | None:
    boxes = [box for file_boxes in overlapped(_boxes_of_file, roots) for box in file_boxes]
    if not (boxes and all(boxes)):
        return None
    corners = np.array(boxes)
    west, south = corners[:, :2].min(axis=0).tolist()
    east, north = corners[:, 2:].max(axis=0).tolist()
    return west, south, east, north


def _first_reference(files: Files) -> Reference:
    """Returns the coordinate system of the first LAS file or Entwine index that can be opened."""
    for path in files:
        with suppress(InputError):
            if path.name == "ept.json":
                return reference_of_las(EptPoints.of(EptIndex.open(path)).header)
            if is_las(path):
                return reference_of_las(read_header(path))
    return Reference()
