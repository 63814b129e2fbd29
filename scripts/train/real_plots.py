"""Teaches the detector the real plots whose terms allow it. docs/development.md credits them."""

from __future__ import annotations

from functools import partial

import laspy
import numpy as np
from measuring import FOLDS, scan_path

from pdal_treex import segment
from pdal_treex.canopy.model import Model
from pdal_treex.training.plots import Plot
from pdal_treex.training.teaching import taught

from .cache import Cache
from .detector import GENERATED_ONLY, rehearsal

_UNDERGROWTH = 5  # Metres. What is higher and has no id may be a tree that wasn't labelled.


def teach_all(cache: Cache) -> None:
    _teach(cache, None)


def teach_folds(cache: Cache) -> None:
    cache.map(partial(_teach, cache), range(len(FOLDS)))


def _teach(cache: Cache, left_out: int | None) -> None:
    # An airborne plot has ten times the trees of a marsh's patch, so it comes up more often.
    names = [name for number, fold in enumerate(FOLDS) if number != left_out for name in (fold[0],) * 4 + fold]
    model = taught(Model.load(cache.model(GENERATED_ONLY)), [_plot(name) for name in names], rehearsal(cache))
    model.save(cache.model("model" if left_out is None else f"fold_{left_out}"))


def _plot(name: str) -> Plot:
    las = laspy.read(scan_path(name))
    heights, ids = segment(las.xyz, classification=las.classification, threads=1).heights, np.array(las.ReferenceID)
    return Plot.of(las.xyz - np.floor(las.xyz.min(axis=0)), heights, ids, None, (ids == 0) & (heights > _UNDERGROWTH))
