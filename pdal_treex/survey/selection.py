"""`--within`: the pieces that an area needs."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..cloud.area import Box
from ..cloud.layout import System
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
from .grid import Cut
from .sources import Files, Piece, batched


@dataclass(frozen=True)
class AreaSelection:
    cut: Cut
    roots: dict[Source, Branch]
    box: Box | None  # Of the whole survey, if all its files state theirs.

    @classmethod
    def of(cls, files: Files, named: NamedArea, reach: float, cell: float, settings: CloudSettings) -> AreaSelection:
        """`reach` and `cell` are in metres."""
        roots = {path: Branch.of_file(path, box) for path, box in files.items()}
        box, reference = _common_box(list(roots.values())), _reference_of(files)
        area = named.in_system(reference.wkt, box)
        system = System(reference.units, reference.projection.stretch_at if reference.projection else None).under(
            settings
        )
        middle = np.reshape(area.box, (2, 2)).mean(axis=0).tolist()
        stretch = min(*system.stretch_at(*middle)[:2], 1) if system.stretch_at else 1
        return cls(Cut(area, reach / system.nominal[0] / stretch, cell / system.nominal[0]), roots, box)

    def pieces_in(self, path: Source) -> list[Piece]:
        found = list(search([self.roots[path]], self.cut.area.distances, self.cut.outer_reach))
        if found and found[0].nodes:
            return list(batched(sorted(found, key=lambda piece: by_column(key_of(piece.nodes[0][0])))))
        if found and found[0].entries:
            return list(batched(sorted(found, key=lambda piece: piece.entries)))
        return found

    def nothing_inside(self) -> InputError:
        def said(box: Box) -> str:
            return "from {:.0f}, {:.0f} to {:.0f}, {:.0f}".format(*box)

        survey = f", and the survey {said(self.box)}" if self.box else ""
        return InputError(
            f"The area holds no point. It reaches {said(self.cut.area.box)}{survey}. "
            "Give it in the cloud's coordinates."
        )


def _boxes_in(root: Branch) -> list[Box | None]:
    with suppress(InputError):
        return [root.box] if root.box else [branch.box for branch in root.children]
    return []


def _common_box(roots: Sequence[Branch]) -> Box | None:
    boxes = [box for own in overlapped(_boxes_in, roots) for box in own]
    if not (boxes and all(boxes)):
        return None
    return (*np.array(boxes)[:, :2].min(axis=0).tolist(), *np.array(boxes)[:, 2:].max(axis=0).tolist())


def _reference_of(files: Files) -> Reference:
    """That of the first file that can be opened."""
    for path in files:
        with suppress(InputError):
            if path.name == "ept.json":
                return reference_of_las(EptPoints.of(EptIndex.open(path)).header)
            if is_las(path):
                return reference_of_las(read_header(path))
    return Reference()
