"""An inventory's folder: it replaces nothing of the user's, and keeps nothing of an earlier inventory's."""

from __future__ import annotations

import logging
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from itertools import count, takewhile
from pathlib import Path

from ...errors import TreexError
from ...io.tree_files import FORMATS
from ...survey.state import check_holds_no_run
from ...system.atomic import atomic, check_outputs, remove
from ...system.locks import locked

_CLOUD_FOLDERS = {
    "trees": rf"tree_\d+\.({'|'.join(FORMATS)})",
    "coloured": r"-?\d+_-?\d+\.laz",
}  # With their files' names.
_CLOUDS = ("coloured.laz", "for_instance.laz")
# Users give these names to their own tables too, so ours are told by a part of their first line.
_TABLES = {
    "plots.csv": b"stem_volume_estimated_percent",
    "field.csv": b"field_id,tree_id",
    "field_summary.csv": b"figure,value,unit",
    "field_classes.csv": b"detection_rate",
}
log = logging.getLogger("pdal_treex")


@dataclass
class InventoryFolder:
    path: Path
    inputs: Sequence[object]
    pending: ExitStack  # All outputs are complete before any takes its final name.
    written: set[str] = field(default_factory=set)

    def check(self, names: Collection[str]) -> None:
        check_outputs([self.path / name for name in names if name not in _CLOUD_FOLDERS], self.inputs)
        for name in _CLOUD_FOLDERS.keys() & names:
            if (own := self.path / name).exists() and not self._is_ours(name):
                raise TreexError(
                    f"{own} would be replaced, and holds the input or other files of yours. Choose another OUTDIR."
                )

    def new(self, name: str) -> Path:
        """Where to write the output of that name."""
        self.written.add(name)
        return self.pending.enter_context(atomic(self.path / name))

    def stale(self) -> list[str]:
        pairs = ((f"terrain{own}.tif", f"canopy_height{own}.tif") for own in (f"_{n}" * (n > 1) for n in count(1)))
        rasters = takewhile(lambda pair: all((self.path / name).exists() for name in pair), pairs)
        names = [*(name for pair in rasters for name in pair), *_CLOUD_FOLDERS, *_CLOUDS, *_TABLES]
        return [name for name in names if name not in self.written and self._is_ours(name)]

    def _is_ours(self, name: str) -> bool:
        own, inputs = self.path / name, [path.resolve() for path in self.inputs if isinstance(path, Path)]
        if any(own.resolve() in (path, *path.parents) for path in inputs):
            return False
        if name in _CLOUD_FOLDERS:
            return own.is_dir() and all(re.fullmatch(_CLOUD_FOLDERS[name], path.name) for path in own.iterdir())
        return own.is_file() and (name not in _TABLES or _TABLES[name] in own.read_bytes().partition(b"\n")[0])


@contextmanager
def inventory_folder(path: Path, inputs: Sequence[object]) -> Iterator[InventoryFolder]:
    check_holds_no_run(path)
    with locked(path):
        is_reused = all((path / name).exists() for name in ("report.html", "trees.csv", "trees.gpkg"))
        with ExitStack() as pending:
            yield (folder := InventoryFolder(path, inputs, pending))
        if is_reused and (stale := folder.stale()):
            for name in stale:
                remove(path / name)
            log.warning(f"These were of an earlier inventory in {path}, and are removed: {', '.join(stale)}.")
