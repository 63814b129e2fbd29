"""Clouds that are given as objects: laspy's, arrays of points, and what `segment` returns."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...system.addresses import PathLike
from ..remote import Remote
from . import Copies, is_a_path, refusal
from .arrays import is_a_list_of_views
from .libraries import is_a_data_frame, is_from
from .points import Points, points_of
from .tables import is_a_table, sheet_file

CloudLike = PathLike | Any  # A file, a laspy cloud, a Segmentation or an array of points.
_HOW_TO_GIVE = "Give a file, what laspy.read returns, or what pdal_treex.segment returns."


class Labelling(ABC):
    """Labels that know their points."""

    @property
    @abstractmethod
    def source_name(self) -> str | None:
        """The name of the file that the points came from, without its extension."""

    @abstractmethod
    def write(self, path: PathLike) -> None: ...


def cloud_file(name: str, value: Any, copies: Copies) -> Any:
    return _cloud_file(name, value, copies, usual_stem=name)


def cloud_files(name: str, value: Any, copies: Copies) -> list[Any]:
    """One cloud or several. In a dictionary each is named by its key, as a file is by its name."""
    if _is_one_cloud(value):
        return [_cloud_file(name, value, copies, usual_stem="cloud")]
    if isinstance(value, Mapping):
        if any(map(is_a_path, value.values())):
            raise InputError(f"`{name}` has files in a dictionary. Give them as a list: a file goes by its own name.")
        return [_cloud_file(name, cloud, copies, stem=_checked_stem(key)) for key, cloud in value.items()]
    if not np.iterable(value):
        raise refusal(name, value, f"{_HOW_TO_GIVE} Several go in a list.")
    return [_cloud_file(name, cloud, copies, usual_stem=f"cloud_{number}") for number, cloud in enumerate(value, 1)]


def cloud_or_sheet_file(name: str, value: Any, copies: Copies) -> Any:
    """Where a list of trees will do as well as a labelled cloud, a table is taken for that."""
    return sheet_file(name, value, copies) if is_a_table(value) else cloud_file(name, value, copies)


def survey_files(name: str, value: Any, copies: Copies) -> list[Any]:
    """Only files will do for a job that resumes, and that exists because its points don't fit the memory."""
    files = [value] if _is_one_cloud(value) or not np.iterable(value) else list(value)
    for file in files:
        if not (is_a_path(file) or isinstance(file, Remote)):
            cure = "Give files or folders. A cloud that fits the memory needs no tiles: use pdal_treex.segment."
            raise refusal(name, file, cure)
    return files


def _is_one_cloud(value: object) -> bool:
    return is_a_path(value) or isinstance(value, Remote | Labelling) or _holds_points(value)


def _holds_points(value: object) -> bool:
    is_an_array = isinstance(value, np.ndarray) and value.dtype.kind in "iufV"
    return is_an_array or is_from(value, "laspy") or is_a_data_frame(value) or is_a_list_of_views(value)


def _cloud_file(name: str, value: Any, copies: Copies, usual_stem: str = "", stem: str = "") -> Any:
    """The copy's name is `stem`, or else that of the file which was segmented, or else `usual_stem`."""
    if is_a_path(value) or isinstance(value, Remote):
        return value
    description = f"the cloud '{stem}' of `{name}`" if stem else f"the cloud given as `{name}`"
    if isinstance(value, Labelling):
        return copies.add(f"{stem or value.source_name or usual_stem}.laz", description, value.write)
    if not _holds_points(value):
        raise refusal(name, value, _HOW_TO_GIVE)
    return copies.add(f"{stem or usual_stem}.laz", description, partial(_write, points_of(name, value)))


def _write(points: Points, path: Path) -> None:
    from ..las.writing import write_points  # It loads laspy, which `segment` doesn't need for arrays.

    with points.raw() as raw:
        write_points(path, raw.header, raw.parts, compress=True)


def _checked_stem(key: object) -> str:
    stem = str(key)
    if not re.fullmatch(r'[^./\\\0-\x1f<>:"|?*][^/\\\0-\x1f<>:"|?*]{0,99}', stem):
        raise InputError(f"A cloud can't be named {stem!r}. Give a name that a file could have, such as north_1.")
    return stem
