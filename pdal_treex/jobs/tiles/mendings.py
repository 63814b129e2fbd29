"""What corrections change in a survey, as a work file."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...crowns.corrections import Mending
from .state import load, save


def save_mending(path: Path, mending: Mending) -> None:
    voxels = {
        name: np.array([(patch, *item) for patch, own in changes.items() for item in own.items()], np.int64).reshape(
            -1, 3
        )
        for name, changes in (("moved", mending.moved), ("seeded", mending.seeded))
    }
    save(path, **vars(mending) | voxels)


def load_mending(path: Path) -> Mending:
    ids, places, girths, becomes, grown, notes = load(path, "ids", "places", "girths", "becomes", "grown", "notes")
    moved, seeded = (
        {patch: dict(rows[rows[:, 0] == patch, 1:].tolist()) for patch in np.unique(rows[:, 0]).tolist()}
        for rows in load(path, "moved", "seeded")
    )
    return Mending(ids, places, girths, becomes, int(grown), moved, seeded, notes.tolist())
