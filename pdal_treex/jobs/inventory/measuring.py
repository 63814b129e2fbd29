"""Measures a labelled cloud or survey for a job that has no options of tiles."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ...io.remote import Source
from ...survey.clusters import Cluster
from ..labelled import is_survey
from .cloud import measure_cloud
from .request import Measured, Request
from .survey import measure_survey


@contextmanager
def measuring(source: Source, files: Sequence[Source], request: Request, threads: int | None) -> Iterator[Measured]:
    """A survey's work files are in the request's folder until the block ends."""
    if len(files) == 1 and not is_survey(source):
        yield measure_cloud(source, request, threads)
        return
    with measure_survey(files, request, Cluster.of(None, None, None, threads), None) as measured:
        yield measured
