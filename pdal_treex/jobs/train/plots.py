"""Reads the plots that `train` learns from."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ... import steps
from ...cloud.patch import TICKS
from ...errors import InputError
from ...inventory.ids import Ids
from ...io.conversion import LAS_SUFFIXES, as_las
from ...io.gis.areas import NamedArea
from ...io.las.reading import read_cloud, read_header
from ...io.remote import Source, source_of
from ...io.terrain_raster import terrain_raster
from ...survey.sources import input_files
from ...system.addresses import PathLike
from ...training.labelled import labelled_plot
from ...training.plots import TrainingPlot
from ..labelled import HEIGHTS, Reading

_SPLITS = "data_split_metadata.csv"  # FOR-instance's list of its plots.


def plot_files(inputs: Iterable[PathLike]) -> list[Source]:
    sources = [own for given in inputs for own in _without_the_test_split(source_of(given))]
    return list(input_files(sources))


def _without_the_test_split(source: Source) -> list[Source]:
    if not (isinstance(source, Path) and (source / _SPLITS).is_file()):
        return [source]
    with (source / _SPLITS).open(encoding="utf-8-sig", errors="replace", newline="") as file:
        wanted = {
            (source / row["path"]).with_suffix("")
            for row in csv.DictReader(file)
            if row.get("split") == "dev" and row.get("path")
        }
    clouds = (path for path in source.rglob("*") if path.suffix.lower() in LAS_SUFFIXES)
    if not (found := sorted(path for path in clouds if path.with_suffix("") in wanted)):
        raise InputError(f"{source / _SPLITS} lists no file here with the split 'dev'. Name the plots themselves.")
    return list(found)


def plots_in(
    source: Source,
    id: str,
    within: NamedArea | None,
    fully_labelled: bool,
    asked: Mapping[str, Any] | None,
    threads: int,
) -> Iterator[TrainingPlot]:
    """One for each part of the cloud that has labelled trees."""
    reading = Reading.of([source], id, asked)
    settings = reading.settings
    with as_las(source, settings.cloud.checks) as las:
        treeless = reading.treeless_classes(read_header(las))
        scan = read_cloud(las, settings.cloud, threads, [id], [HEIGHTS], treeless_classes=treeless)
    cloud, heights = scan.cloud, scan.dimensions.get(HEIGHTS)
    labels = Ids.of(scan.dimensions[id], scan.no_data[id], cloud, f"{id} in {source}").labels
    if not labels.any():
        raise InputError(f"{id} labels no tree in {source}. Leave that file out, or check --id.")
    if heights is None or not heights.any() or reading.wants_new_terrain:
        heights = steps.terrain_height(cloud, settings, terrain_raster(settings)).heights
    metres = cloud.filled(heights)
    for patch in cloud.patches:
        ids, outside = patch.take(labels), np.zeros(len(patch), bool)
        if within:
            xy = patch.to_file(patch.points[:, :2] / TICKS)
            inside = within.in_system(scan.reference.wkt, (*xy.min(axis=0), *xy.max(axis=0))).holds(*xy.T)
            trees = np.unique(ids, return_inverse=True)[1]
            outside = np.where(ids != 0, (2 * np.bincount(trees, inside) < np.bincount(trees))[trees], ~inside)
        if (ids := ids * ~outside).any():
            plot = labelled_plot(patch, patch.take(metres), ids, outside, fully_labelled)
            yield from [plot] * bool(plot.axes)
