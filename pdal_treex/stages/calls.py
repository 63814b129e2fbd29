"""PDAL's way of calling a stage's function, and of failing."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable
from typing import Any

from ..errors import TreexError
from .view import Dimensions

StageFunction = Callable[[Dimensions, Dimensions], bool]
_SHARED_MODULE = (
    "Another pipeline in this process uses the module '{}' at the same time, and PDAL mixes their options. In "
    'threads, use pdal_treex.pdal_stages, or give each pipeline\'s stages a "module" of their own.'
)


def say(stage: str, message: str) -> None:
    print(f"{stage}: {message}", file=sys.stderr, flush=True)


def function_for(stage: str, module: dict[str, Any], work: Callable[[Dimensions], Dimensions]) -> StageFunction:
    """The function that PDAL calls with each view. `module` holds the globals of the stage's source."""

    thread = threading.get_ident()

    def check_is_alone() -> None:
        if module["_latest_thread"] != thread or threading.get_ident() != thread:
            raise TreexError(_SHARED_MODULE.format(module.get("__name__")))

    # PDAL counts the arguments, so a bound method won't do. It ignores a return of False.
    def run(ins: Dimensions, outs: Dimensions) -> bool:
        try:
            check_is_alone()
            outs.update(work(ins))
            check_is_alone()
        except TreexError as error:
            say(stage, str(error))  # PDAL prints tracebacks as one run-together line.
            raise type(error)(f"{stage}: {error}").with_traceback(None) from None
        return True

    # Pipelines that name the same module share it, and PDAL only borrows the function from there. Without this
    # reference, a pipeline in another thread would free it.
    module.setdefault("_functions", {})[thread, stage] = run
    module["_latest_thread"] = thread
    return run
