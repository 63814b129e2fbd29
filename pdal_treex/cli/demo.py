"""`pdal-treex demo`."""

from __future__ import annotations

from argparse import Namespace
from functools import partial

from ..jobs.demo import run_demo
from .doctor import stages_work


def run(arguments: Namespace) -> None:
    run_demo(arguments.output, stages_work(), partial(print, flush=True))
