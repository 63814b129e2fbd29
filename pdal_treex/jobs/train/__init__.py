"""`pdal_treex.train`: labelled plots in, a model for that forest out."""

from __future__ import annotations

import logging
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ...canopy.model import model_file, model_of
from ...cloud import thread_count
from ...errors import InputError, TreexError
from ...io.conversion import CLOUD_SUFFIXES, TEXT_SUFFIXES
from ...io.gis.areas import AreaLike, read_area
from ...system.addresses import PathLike, local_path
from ...system.atomic import check_outputs
from ...system.progress import Stopwatch
from ...training.rehearsal import Rehearsal
from ...training.teaching import Effort, taught
from ...training.validation import held_out, scores_on
from .plots import plot_files, plots_in

_EFFORT = Effort(variants=64, steps=1000)
_FEWEST_TREES, _FEWEST_TO_TELL = 4, 12  # In all, and held out.
_LEAST_GAIN = 0.01  # Of F1 and mIoU, in their mean.
log = logging.getLogger("pdal_treex")


def train(
    plots: PathLike | Sequence[PathLike],
    output: PathLike,
    id: str = "TreeID",
    *,
    model: PathLike | None = None,
    within: AreaLike | None = None,
    fully_labelled: bool = False,
    settings: Mapping[str, Any] | None = None,
    threads: int | None = None,
) -> dict[str, Any]:
    """Teaches the detector your own forest, and writes a model file.

    Args:
        plots: The labelled clouds to learn from, or folders of them.
        output: The model file to write, such as "forest.npz".
        id: The dimension that holds the trees' ids.
        model: The model file to start from. None takes the shipped one.
        within: Only the trees in this area are labelled rightly: (x, y, radius), (xmin, ymin, xmax, ymax) or a file of
            polygons.
        fully_labelled: Whether to learn that what has no id is no tree, however tall.
        settings: Changes to how the clouds are read, as in {"cloud.ignored_classes": [7, 18]}.
        threads: How many cores to use. None takes all.

    Returns:
        The numbers of `plots`, `trees` and `held_out` trees, the scores on those `before` and `after`, and the `notes`.
    """
    path, given, area, workers = local_path(output), model_file(model), read_area(within), thread_count(threads)
    files = plot_files([plots] if isinstance(plots, str | os.PathLike) else plots)
    _check_replaceable(path)
    check_outputs([path], [*files, given and given.path, area and area.path])
    start, timed = model_of(given), Stopwatch()
    with timed("reading"):
        labelled = [plot for file in files for plot in plots_in(file, id, area, fully_labelled, settings, workers)]
    if (trees := sum(np.count_nonzero(np.bincount(plot.tree_ids)[1:]) for plot in labelled)) < _FEWEST_TREES:
        raise InputError(
            f"{id} labels {trees} trees{' within the area' * bool(area)}, which is too little to learn from. "
            "Give plots with 40 or more in all, or check --id."
        )

    # The model that is kept learns from all trees. Its twin is spared some, to show what the lesson is worth.
    hidden = list(map(held_out, labelled))
    shown = [plot.unlabelling(own) for plot, own in zip(labelled, hidden, strict=True)]
    # BLAS's own threads only get in the way of ours, on matrices this small.
    pool, limit = ThreadPoolExecutor(min(workers, 4)), threadpool_limits(1, "blas")
    try:
        with timed("preparing"):
            rehearsal = Rehearsal.generated(start, pool)
        with timed("learning"):
            result, twin = pool.map(lambda own: taught(start, own, rehearsal, _EFFORT), (labelled, shown))
        with timed("checking"):
            before, after = pool.map(lambda own: scores_on(own, labelled, hidden), (start, twin))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        limit.restore_original_limits()
    result.save(path)
    for note in (notes := _notes(before, after, "the shipped model" if given is None else given.path.name)):
        log.warning(note)
    counts = {"plots": len(files), "trees": int(trees), "held_out": before["tp"] + before["fn"]}
    return counts | {"before": before, "after": after, "notes": notes}


def _check_replaceable(path: Path) -> None:
    """With the model's name left out, the last plot would take its place."""
    is_other = path.suffix.lower() in (*CLOUD_SUFFIXES, *TEXT_SUFFIXES)
    if not is_other and path.is_file() and path.stat().st_size:
        try:
            model_file(path)
        except InputError:
            is_other = True
    if is_other:
        raise TreexError(f"{path} isn't a model, and won't be replaced. End with the model's name, such as forest.npz.")


def _notes(before: Mapping[str, float], after: Mapping[str, float], start: str) -> list[str]:
    notes, count = [], before["tp"] + before["fn"]
    if count < _FEWEST_TO_TELL:
        notes.append(
            f"Too little data to tell whether the model is better: only {count} trees could be held out. "
            "Label 40 trees or more."
        )
    if count and after["f1"] + after["miou"] < before["f1"] + before["miou"] + 2 * _LEAST_GAIN:
        notes.append(f"No gain on the held-out trees. Keep using {start}, or label more plots.")
    return notes
