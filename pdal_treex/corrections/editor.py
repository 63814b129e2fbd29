"""Works the rows of a file of corrections into edits, one after another."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby

from .edits import Edits
from .excerpt import Loader
from .mover import LeftOut, Mover
from .plain_rows import PlainRows
from .rounds import Round
from .rows import Correction


def edits_for(corrections: Sequence[Correction], load: Loader, next_id: int) -> Edits:
    mover = Mover(load, next_id)
    for round_name, group in groupby(corrections, key=lambda correction: correction.round):
        rows = list(group)
        batch = Round(mover, rows) if round_name else PlainRows(mover, rows)
        for correction in batch.rows:
            try:
                batch.apply(correction)
            except LeftOut as reason:
                mover.edits.left_out[correction.line] = str(reason)
    return mover.edits
