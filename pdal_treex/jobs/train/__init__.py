"""`pdal_treex.train`: plots with labels or stem maps in, a model for that forest out."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from threadpoolctl import threadpool_limits

from ...canopy.model import Model, model_file, model_of
from ...cloud import thread_count
from ...errors import InputError, SettingError, TreexError
from ...io.conversion import CLOUD_SUFFIXES, TEXT_SUFFIXES
from ...io.gis.areas import AreaLike, read_area
from ...io.given import dimension_name, path_only, takes
from ...io.given.areas import ShapesLike, area_or_file, plots_file
from ...io.given.clouds import CloudLike, cloud_files
from ...io.given.tables import TableLike, sheet_file
from ...io.outputs import Outputs
from ...io.text.headings import ColumnsLike
from ...io.text.reading import UserTables
from ...settings import resolve
from ...system.addresses import PathLike, local_path
from ...system.notes import tell
from ...system.progress import Stopwatch
from ...training.lessons import BY_LABELS, BY_MAPS, Lesson, Method
from ...training.rehearsal import Rehearsal
from ...training.teaching import Plot
from ...training.validation import FEWEST_TREES, SHARES, tree_count
from .plots import labelled_plots, mapped_plots, plot_files

_MOST_THREADS = 4
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def _taking_plots_as_boundaries(job: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Every job takes --plots as the keyword `plots`. Here that also names the clouds, so it depends on the call."""

    @wraps(job)
    def called(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        if arguments and "plots" in keywords and "boundaries" not in keywords:
            keywords["boundaries"] = keywords.pop("plots")
        return job(*arguments, **keywords)

    return called


@_taking_plots_as_boundaries
@takes(
    plots=cloud_files,
    output=path_only,
    id=dimension_name,
    model=path_only,
    within=area_or_file,
    field=sheet_file,
    boundaries=plots_file,
)
def train(
    plots: CloudLike | Sequence[CloudLike],
    output: PathLike,
    id: str = "TreeID",
    *,
    model: PathLike | None = None,
    within: AreaLike | None = None,
    fully_labelled: bool = False,
    settings: Mapping[str, Any] | None = None,
    threads: int | None = None,
    field: TableLike | None = None,
    boundaries: ShapesLike | None = None,
    columns: ColumnsLike | None = None,
) -> dict[str, Any]:
    """Teaches the detector your own forest, and writes a model file.

    Some trees are held out to test the new model. If it isn't better on those, the file holds the old one.

    Args:
        plots: The clouds to learn from, or folders of them. They need labels, unless there is a `field` sheet.
        output: The model file to write, such as "forest.npz".
        id: The dimension that holds the trees' ids.
        model: The model file to start from. None takes the shipped one.
        within: The area in which the labels or the stem map can be trusted: (x, y, radius), (xmin, ymin, xmax, ymax) or
            polygons.
        fully_labelled: Whether every tree has an id. Tall things without one are then learned as no trees.
        settings: Changes to how the clouds are read, as in {"cloud.ignored_classes": [7, 18]}.
        threads: How many cores to use. None takes all.
        field: A crew's stem map, to learn from in place of labels.
        boundaries: The boundaries of the stem map's plots: named polygons, or a table of plot, x, y and radius. If the
            clouds are the first argument, you may call this `plots`, as the command does.
        columns: What a table's columns hold if their headings don't say, as in ["dbh=d:cm"].

    Returns:
        A dictionary with the numbers of `plots`, `trees` and `held_out` trees, the held-out scores `before` and
        `after`, and the `notes`. `share` says how much of the training was kept: 0 is none, and 1 is all.
    """
    _check_options(field, boundaries, within, has_label_options=fully_labelled or id != "TreeID")
    path = local_path(output)
    first_model = model_file(model)
    start = model_of(first_model)
    tables = UserTables.of(columns)
    area = read_area(within, tables)
    threads = thread_count(threads)
    files = plot_files([plots] if isinstance(plots, str | os.PathLike) else plots)
    if path.suffix.lower() in (*CLOUD_SUFFIXES, *TEXT_SUFFIXES):  # The model's name is left out, and this is a plot.
        raise TreexError(f"{path} isn't a model, and won't be replaced. End with the model's name, such as forest.npz.")
    user_tables = map(local_path, filter(None, (field, boundaries)))
    outputs = Outputs("train", [*files, *user_tables, first_model and first_model.path, area and area.path])
    outputs.claim(path, looks_ours=_is_a_model)

    timed = Stopwatch()
    if field:
        with timed("reading"):
            chosen = resolve("auto", settings, first_model)
            mapped, plot_count, notes = mapped_plots(files, field, boundaries, area, tables, chosen, threads)
        trees = tree_count(mapped)
        lesson = _lesson(start, mapped, BY_MAPS, threads, timed)
    else:
        tables.check_choices()
        with timed("reading"):
            labelled = labelled_plots(files, id, area, fully_labelled, settings, threads)
        plot_count, trees, notes = len(files), tree_count(labelled), []
        lesson = _lesson(start, labelled, BY_LABELS, threads, timed)
    with outputs:
        lesson.model().save(outputs.new(path))

    share = lesson.trials.supported_share()
    notes += _notes(lesson, "the shipped model" if first_model is None else first_model.path.name) + outputs.notes
    tell(notes)
    return {
        "plots": plot_count,
        "trees": trees,
        "held_out": len(lesson.trials.plot_numbers),
        "before": lesson.trials.outcomes[0].scores(),
        "after": lesson.trials.outcomes[share].scores(),
        "share": share,
        "notes": notes,
    }


def _check_options(
    field: PathLike | None, boundaries: PathLike | None, within: AreaLike | None, has_label_options: bool
) -> None:
    if field and has_label_options:
        raise SettingError("With --field no labels are read, so leave out --id and --fully-labelled.")
    if boundaries and not field:
        raise SettingError(
            "--plots bounds the plots of a stem map. Give that with --field, or use --within for labels."
        )
    if boundaries and within is not None:
        raise SettingError("Give either --within, for one boundary in every scan, or --plots, for named ones.")


def _lesson(start: Model, plots: Sequence[Plot], method: Method[Plot], threads: int, timed: Stopwatch) -> Lesson:
    pool = ThreadPoolExecutor(min(threads, _MOST_THREADS))
    limit = threadpool_limits(1, "blas")  # Its own threads only get in the way of ours, on matrices this small.
    try:
        with timed("learning"):
            return Lesson.of(start, plots, method, lambda: Rehearsal.generated(start, pool), pool)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        limit.restore_original_limits()


def _is_a_model(path: Path) -> bool:
    try:
        model_file(path)
    except InputError:
        return False
    return True


def _notes(lesson: Lesson, first_model: str) -> list[str]:
    trials = lesson.trials
    trees = len(trials.plot_numbers)
    unchanged = f"So the file holds {first_model}, unchanged."
    if not lesson.pupils:
        return [
            f"Too little data to tell whether a model is better: that takes {FEWEST_TREES} trees, and there are "
            f"{trees}. {unchanged} Give plots with 40 trees or more."
        ]
    if trials.supported_share():
        return []
    gains, errors = max(map(trials.gains, SHARES), key=lambda trial: trial[0][-1])
    changes = (
        f"{name} by {gain:+.3f} ± {error:.3f}"
        for name, gain, error in zip(("F1", "mIoU"), gains[:-1], errors, strict=False)
    )
    return [
        f"No gain on the held-out trees is sure: the best trial changed {' and '.join(changes)}. {unchanged} More "
        "plots may show one."
    ]
