"""Lets the API's functions take objects in place of files: laspy clouds, DataFrames, shapes and our own results.

Each object is written to a temporary file, which the job then reads like any other. So both give the same result.
"""

from __future__ import annotations

import hashlib
import inspect
import os
import shutil
import tempfile
from collections.abc import Callable, Collection, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numpy as np

from ...errors import InputError, SettingError, TreexError
from ...system.addresses import PathLike, local_path
from ...system.atomic import atomic, cannot_write, make_folder
from .libraries import is_a_shape, is_from, type_name

KEPT = ".given"  # The folder in a job's output that holds the copies which a later run needs again.
PREFIX = "given_"  # The copy of a table or of shapes is named with this and its parameter.
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Copy(os.PathLike):
    """The file that stands for an object."""

    path: Path
    description: str  # What an error calls it, as in "the table given as `field`".

    def __fspath__(self) -> str:
        return str(self.path)

    def __str__(self) -> str:
        return self.path.name


class Copies:
    """The temporary files of one call. They last until the `stack` is closed."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack
        self._folder: Path | None = None
        self._made: list[Copy] = []

    def add(self, file_name: str, description: str, write: Callable[[Path], object]) -> Copy:
        if self._folder is None:
            self._folder = Path(self._stack.enter_context(tempfile.TemporaryDirectory(prefix="pdal-treex-"))).resolve()
        # A folder each, as names may repeat. The folders sort in the order of the arguments.
        copy = Copy(self._folder / f"{len(self._made):06}" / file_name, description)
        self._made.append(copy)
        try:
            copy.path.parent.mkdir()
            write(copy.path)
        except OSError as error:
            raise cannot_write(copy.path, error) from None
        return copy

    def explain(self, error: TreexError) -> None:
        """Rewords an error so that it names the user's objects, and not their copies."""
        message = str(error)
        for copy in self._made:
            message = message.replace(str(copy.path), copy.description)
            if copy.path.name.startswith(PREFIX):  # A cloud's copy may be named after a file of the user's.
                message = message.replace(copy.path.name, copy.description)
            if copy.path.suffix == ".csv" and f"{copy.description}, line " in message:
                message += " (Lines are counted as in a file, so the first row is line 2.)"
        if any(message.startswith(copy.description) for copy in self._made):
            message = message[0].upper() + message[1:]
        if message != str(error):
            error.args = (message,)


# Takes a parameter's name and its value, and returns what the job is given. It raises if the value is of no use.
Converter = Callable[[str, Any, Copies], Any]


def takes(
    *, kept: Collection[str] = (), **converters: Converter
) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """Decorates a function of the API with the converter of each parameter that may name a file or hold an object.

    The copies of the `kept` parameters go into the folder `output`, for a job that needs them again when it resumes.
    """

    def decorated(job: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        signature = inspect.signature(job)

        @wraps(job)
        def called(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
            try:
                call = signature.bind(*arguments, **keywords)
            except TypeError as error:
                raise TypeError(f"{job.__name__}() {error}") from None
            values = call.arguments
            for name in values.keys() - converters.keys():
                _check_is_plain(name, values[name], signature.parameters, job.__name__)
            with ExitStack() as stack:
                copies = Copies(stack)
                try:
                    for name, value in values.items():
                        is_left_out = value is None and signature.parameters[name].default is None
                        if name in converters and not is_left_out:
                            values[name] = converters[name](name, value, copies)
                    for name in values.keys() & kept:
                        values[name] = _kept(values[name], values["output"])
                    return job(*call.args, **call.kwargs)
                except TreexError as error:
                    copies.explain(error)
                    raise

        return called

    return decorated


def _check_is_plain(name: str, value: object, parameters: Mapping[str, inspect.Parameter], job: str) -> None:
    """Refuses a table, a cloud or a shape where a number, a word or a flag belongs."""
    is_an_array = isinstance(value, np.ndarray) and value.ndim > 0
    if not (is_an_array or is_from(value, "pandas", "geopandas", "laspy", "shapely", "pdal_treex")):
        return
    cure = f"help(pdal_treex.{job}) says what it takes."
    if "within" in parameters and (is_a_shape(value) or is_from(value, "geopandas")):
        cure = "Give a boundary as `within`."
    raise SettingError(f"`{name}` can't be {type_name(value)}. {cure}")


def _kept(value: Any, output: PathLike) -> Any:
    """Puts each copy in a place that depends on its bytes alone. The same object then is the same file in each run."""
    if isinstance(value, list) and any(isinstance(member, Copy) for member in value):
        return [_kept(member, output) for member in value]
    if not isinstance(value, Copy):
        return value
    digest = hashlib.sha256(value.path.read_bytes()).hexdigest()[:16]
    path = local_path(output).resolve() / KEPT / digest / value.path.name
    if not path.is_file():
        make_folder(path.parent)
        with atomic(path) as partial:
            shutil.copyfile(value.path, partial)
    return replace(value, path=path)


def is_a_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def refusal(name: str, value: object, cure: str) -> InputError:
    return InputError(f"`{name}` can't be {type_name(value)}. {cure}")


def as_it_is(name: str, value: Any, copies: Copies) -> Any:
    """Passes the value on unchanged, for a parameter that the job checks itself."""
    return value


def path_only(name: str, value: Any, copies: Copies) -> Any:
    if not is_a_path(value):
        raise refusal(name, value, "Give a path, as a string or a pathlib.Path.")
    return value


def dimension_name(name: str, value: Any, copies: Copies) -> Any:
    if not isinstance(value, str):
        raise refusal(name, value, 'Give the name of one of the cloud\'s dimensions, such as "TreeID".')
    return value
