"""Reads the plots that `train` learns from."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...canopy.model import model_of
from ...cloud.array_types import Labels, Mask
from ...cloud.patch import TICKS, Patch
from ...errors import InputError
from ...io.conversion import LAS_SUFFIXES
from ...io.gis.areas import NamedArea
from ...io.remote import Source, source_of
from ...io.stand_options import Counting, read_stand_options, with_plots
from ...io.text.reading import UserTables
from ...labelled.one_piece import whole_file
from ...labelled.survey import LabelledSurvey
from ...settings import Settings
from ...survey.sources import input_files
from ...system.addresses import PathLike, local_path
from ...system.notes import listing
from ...training.labelled import labelled_plot
from ...training.mapped import MappedPlot, mapped_plot
from ...training.plots import TrainingPlot
from ...training.validation import tree_count
from .maps import stem_maps
from .pieces import pieces_of
from .scans import detected_scans

_FEWEST_TREES = 4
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


def labelled_plots(
    files: Sequence[Source],
    id: str,
    within: NamedArea | None,
    fully_labelled: bool,
    asked: Mapping[str, Any] | None,
    threads: int,
) -> list[TrainingPlot]:
    plots = [plot for file in files for plot in plots_in(file, id, within, fully_labelled, asked, threads)]
    if tree_count(plots) < _FEWEST_TREES:
        where = " within the area" if within else ""
        raise InputError(
            f"{id} labels {tree_count(plots)} trees{where}, which is too little to learn from. "
            "Give plots with 40 or more in all, or check --id."
        )
    return plots


def mapped_plots(
    files: Sequence[Source],
    field: PathLike,
    boundaries: PathLike | None,
    within: NamedArea | None,
    tables: UserTables,
    settings: Settings,
    threads: int,
) -> tuple[list[MappedPlot], int, list[str]]:
    """Returns the pieces of the scans that have a stem map, how many of the crew's plots those are, and notes."""
    counting = Counting(within)
    options = read_stand_options(counting, settings.stems, tables, field=field)
    options, named_plots = with_plots(options, counting, boundaries, field, tables)
    tables.finish()
    name = local_path(field).name
    if options.sheet is None or not options.sheet.has_place.any():
        raise InputError(
            f"{name} gives no tree a place, so it is no stem map. It needs x and y, or a bearing and a distance."
        )
    scans, unscanned = detected_scans(files, named_plots, within, settings, threads)
    if not scans:
        raise InputError("No scan has points in the plots. Give their boundaries in the scans' coordinates.")
    maps, plot_count, notes = stem_maps(scans, options)
    if unscanned:
        notes.append(f"These plots are left out, as no scan has them: {listing(unscanned)}.")

    pieces = [piece for scan, stem_map in zip(scans, maps, strict=True) for piece in pieces_of(scan, stem_map)]
    plots = [mapped_plot(scan, stem_map, model_of(settings.model)) for scan, stem_map in pieces]
    plots = [plot for plot in plots if plot.tree_ids.any()]
    if tree_count(plots) < _FEWEST_TREES:
        finding = (
            f"{name} maps {tree_count(plots)} trees on ground that it covers whole, which is too little to learn from."
        )
        raise InputError(" ".join([finding, "Give plots with 40 or more in all.", *notes[-3:]]))
    return plots, plot_count, notes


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
