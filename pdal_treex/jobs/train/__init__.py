"""`pdal_treex.train`: labelled plots in, a model for that forest out."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ...canopy.model import Model, model_file, model_of
from ...cloud import thread_count
from ...errors import InputError, TreexError
from ...io.conversion import CLOUD_SUFFIXES, TEXT_SUFFIXES
from ...io.gis.areas import AreaLike, read_area
from ...io.outputs import Outputs
from ...system.addresses import PathLike, local_path
from ...system.notes import tell
from ...system.progress import Stopwatch
from ...training.plots import TrainingPlot
from ...training.rehearsal import Rehearsal
from ...training.teaching import TeachingSettings, taught
from ...training.validation import held_out, scores_on
from .plots import plot_files, plots_in

_TEACHING = TeachingSettings(variants=64, steps=1000)
_FEWEST_TREES = 4
_FEWEST_HELD_OUT = 12  # Fewer trees can't tell whether a model is better.
_LEAST_GAIN = 0.01  # In the mean of F1 and mIoU.
_MOST_THREADS = 4
Scores = dict[str, Any]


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
    path = local_path(output)
    first_model = model_file(model)
    area = read_area(within)
    threads = thread_count(threads)
    files = plot_files([plots] if isinstance(plots, str | os.PathLike) else plots)
    if path.suffix.lower() in (*CLOUD_SUFFIXES, *TEXT_SUFFIXES):  # The model's name is left out, and this is a plot.
        raise TreexError(f"{path} isn't a model, and won't be replaced. End with the model's name, such as forest.npz.")
    outputs = Outputs("train", [*files, first_model and first_model.path, area and area.path])
    outputs.claim(path, looks_ours=_is_a_model)

    timed = Stopwatch()
    with timed("reading"):
        labelled = [plot for file in files for plot in plots_in(file, id, area, fully_labelled, settings, threads)]
    trees = sum(int(np.count_nonzero(np.bincount(plot.tree_ids)[1:])) for plot in labelled)
    if trees < _FEWEST_TREES:
        where = " within the area" if area else ""
        raise InputError(
            f"{id} labels {trees} trees{where}, which is too little to learn from. "
            "Give plots with 40 or more in all, or check --id."
        )
    new_model, before, after = _teach(model_of(first_model), labelled, threads, timed)
    with outputs:
        new_model.save(outputs.new(path))
    notes = _notes(before, after, "the shipped model" if first_model is None else first_model.path.name) + outputs.notes
    tell(notes)
    return {
        "plots": len(files),
        "trees": trees,
        "held_out": before["tp"] + before["fn"],
        "before": before,
        "after": after,
        "notes": notes,
    }


def _teach(start: Model, plots: list[TrainingPlot], threads: int, timed: Stopwatch) -> tuple[Model, Scores, Scores]:
    """Returns the new model, and the scores before and after.

    The new model learns from all trees. A twin is spared some, on which it shows what the lesson is worth.
    """
    hidden = list(map(held_out, plots))
    twins_plots = [plot.with_unlabelled(points) for plot, points in zip(plots, hidden, strict=True)]
    pool = ThreadPoolExecutor(min(threads, _MOST_THREADS))
    limit = threadpool_limits(1, "blas")  # Its own threads only get in the way of ours, on matrices this small.
    try:
        with timed("preparing"):
            rehearsal = Rehearsal.generated(start, pool)
        with timed("learning"):
            model, twin = pool.map(lambda lesson: taught(start, lesson, rehearsal, _TEACHING), (plots, twins_plots))
        with timed("checking"):
            before, after = pool.map(lambda pupil: scores_on(pupil, plots, hidden), (start, twin))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        limit.restore_original_limits()
    return model, before, after


def _is_a_model(path: Path) -> bool:
    try:
        model_file(path)
    except InputError:
        return False
    return True


def _notes(before: Scores, after: Scores, first_model: str) -> list[str]:
    notes = []
    trees = before["tp"] + before["fn"]
    if trees < _FEWEST_HELD_OUT:
        notes.append(
            f"Too little data to tell whether the model is better: only {trees} trees could be held out. "
            "Label 40 trees or more."
        )
    if trees and after["f1"] + after["miou"] < before["f1"] + before["miou"] + 2 * _LEAST_GAIN:
        notes.append(f"No gain on the held-out trees. Keep using {first_model}, or label more plots.")
    return notes
