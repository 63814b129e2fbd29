"""Teaches the detector the real plots whose terms allow it. docs/development.md credits them."""

from __future__ import annotations

from functools import partial

import laspy
import numpy as np
from measuring import FOLDS, scan_path

from pdal_treex.canopy.model import Model
from pdal_treex.cloud import Cloud
from pdal_treex.settings import PRESETS
from pdal_treex.steps import terrain_height
from pdal_treex.training.labelled import labelled_plot
from pdal_treex.training.plots import TrainingPlot
from pdal_treex.training.teaching import TeachingSettings, taught

from .cache import Cache
from .detector import GENERATED_ONLY, rehearsal

_TEACHING = TeachingSettings(variants=400, steps=2500, votes_share=0.5)


def teach_all(cache: Cache) -> None:
    _teach(cache, None)


def teach_folds(cache: Cache) -> None:
    cache.map(partial(_teach, cache), range(len(FOLDS)))


def _teach(cache: Cache, left_out: int | None) -> None:
    plots = [_plot(name) for number, fold in enumerate(FOLDS) if number != left_out for name in fold]
    start = Model.load(cache.model(GENERATED_ONLY))
    model = taught(start, plots, rehearsal(cache, start), _TEACHING)
    model.save(cache.model("model" if left_out is None else f"fold_{left_out}"))


def _plot(name: str) -> TrainingPlot:
    las = laspy.read(scan_path(name))
    cloud = Cloud.of(list(las.xyz.T), PRESETS["auto"].cloud, 1, None, np.array(las.classification))
    patch, heights = cloud.patches[0], cloud.filled(terrain_height(cloud, PRESETS["auto"]).heights)
    return labelled_plot(patch, patch.take(heights), patch.take(np.array(las.ReferenceID, np.uint32)))
