"""Runs a task on each window of a labelled survey, whatever its size."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from ..survey.clusters import Cluster
from ..survey.state import RunFolder
from ..system.atomic import remove
from .one_piece import map_file
from .survey import LabelledSurvey
from .tiles import map_tiles, pieces_to_read
from .window import Mapped, Value, Window

_WORK_FOLDER = ".inventory-work"


@dataclass(frozen=True)
class Resources:
    """What a job may use. One file is cut into tiles only if `always_in_tiles`."""

    folder: Path | None  # For the work files of tiles. The job must have it to itself. None takes a temporary one.
    threads: int | None = None
    always_in_tiles: bool = False
    cluster: Cluster | None = None  # None starts one on this machine.
    tile_size: float | None = None

    def takes_tiles(self, survey: LabelledSurvey) -> bool:
        return self.always_in_tiles or not survey.is_one_file


@contextmanager
def map_windows(
    survey: LabelledSurvey, task: Callable[[Window], Value], resources: Resources
) -> Iterator[Mapped[Value]]:
    """What the task has put by can be fetched until the block ends."""
    if not resources.takes_tiles(survey):
        yield map_file(survey, task, resources.threads)
        return
    pieces = pieces_to_read(survey)
    cluster = resources.cluster or Cluster.of(None, None, None, resources.threads)
    if resources.folder:
        folder = RunFolder(resources.folder.absolute() / _WORK_FOLDER)
    else:
        folder = RunFolder(Path(tempfile.mkdtemp(prefix="pdal-treex-")))
    try:
        folder.discard("spool")  # A killed job may have left its files.
        with cluster.engine(folder.root) as engine:
            mapped = map_tiles(survey, pieces, task, engine, folder, resources.tile_size)
        yield mapped
    finally:
        remove(folder.root)
