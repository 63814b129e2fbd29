"""Reads the plots that `train` learns from."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...cloud.array_types import Labels, Mask
from ...cloud.patch import TICKS, Patch
from ...errors import InputError
from ...io.conversion import LAS_SUFFIXES
from ...io.gis.areas import NamedArea
from ...io.remote import Source, source_of
from ...labelled.one_piece import whole_file
from ...labelled.survey import LabelledSurvey
from ...survey.sources import input_files
from ...system.addresses import PathLike
from ...training.labelled import labelled_plot
from ...training.plots import TrainingPlot

_SPLITS = "data_split_metadata.csv"  # FOR-instance's list of its plots.


def plot_files(inputs: Iterable[PathLike]) -> list[Source]:
    sources = [source for named in inputs for source in _without_the_test_split(source_of(named))]
    return list(input_files(sources))


def _without_the_test_split(source: Source) -> list[Source]:
    if not (isinstance(source, Path) and (source / _SPLITS).is_file()):
        return [source]
    with (source / _SPLITS).open(encoding="utf-8-sig", errors="replace", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row.get("split") == "dev" and row.get("path")]
    listed = {(source / row["path"]).with_suffix("") for row in rows}
    clouds = (path for path in source.rglob("*") if path.suffix.lower() in LAS_SUFFIXES)
    files = sorted(path for path in clouds if path.with_suffix("") in listed)
    if not files:
        raise InputError(f"{source / _SPLITS} lists no file here with the split 'dev'. Name the plots themselves.")
    return list(files)


def plots_in(
    source: Source,
    id: str,
    within: NamedArea | None,
    fully_labelled: bool,
    asked: Mapping[str, Any] | None,
    threads: int,
) -> Iterator[TrainingPlot]:
    """Yields a plot for each patch of the cloud that has labelled trees."""
    with whole_file(LabelledSurvey.open(source, id, asked), threads) as window:
        cloud = window.cloud
    if len(window.ids) == 0:
        raise InputError(f"{id} labels no tree in {source}. Leave that file out, or check --id.")
    metres = cloud.filled(window.heights)
    for patch in cloud.patches:
        trees = patch.take(window.labels.trees)
        outside = _outside(within, patch, trees, cloud.wkt) if within else np.zeros(len(patch), bool)
        trees = np.where(outside, np.uint32(0), trees)
        if trees.any():
            plot = labelled_plot(patch, patch.take(metres), trees, outside, fully_labelled)
            if plot.axes:
                yield plot


def _outside(within: NamedArea, patch: Patch, trees: Labels, wkt: str) -> Mask:
    """Which points lie outside the area. A tree lies wholly on the side that has most of its points."""
    xy = patch.to_file(patch.points[:, :2] / TICKS)
    are_inside = within.in_system(wkt, (*xy.min(axis=0), *xy.max(axis=0))).holds(*xy.T)
    is_tree_outside = 2 * np.bincount(trees, are_inside) < np.bincount(trees)
    return np.where(trees != 0, is_tree_outside[trees], ~are_inside)
