"""How well our trees agree with a field sheet, over one scan or several."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..cloud.array_types import Table
from ..cloud.arrays import Array, table_of
from ..inventory.field_sheet import PlotFit
from .field import FieldComparison
from .figures import FIGURE

_CLASSES = {"dbh": (0, 0.1, 0.2, 0.3, 0.5, 0.7, np.inf), "height": (0, 5, 10, 15, 20, 30, np.inf)}  # Metres.


@dataclass(frozen=True)
class FieldScores:
    rows: Table
    figures: Table
    classes: Table

    @classmethod
    def of(cls, parts: Sequence[FieldComparison]) -> FieldScores:
        rows, fits = np.concatenate([part.rows for part in parts]), [fit for part in parts for fit in part.fits]
        return cls(rows, _figures(rows, fits, sum(part.covered.area * part.unit**2 for part in parts)), _by_size(rows))


def _figures(rows: Table, fits: Sequence[PlotFit], area: float) -> Table:
    matched, missed, extra = (int((rows["result"] == name).sum()) for name in ("matched", "missed", "extra"))
    pairs, listed, found = rows[rows["result"] == "matched"], matched + missed, matched + extra
    figures = [
        ("area", area, "m2", listed),
        *((name, count, "", count) for name, count in (("matched", matched), ("missed", missed), ("extra", extra))),
        ("detection_rate", 100 * matched / listed if listed else np.nan, "%", listed),
        ("extra_rate", 100 * extra / found if found else np.nan, "%", found),
    ]
    for name in ("dbh", "height"):
        bias, rmse, count = _errors(pairs[f"{name}_m"] - pairs[f"field_{name}_m"])
        figures += [(f"{name}_bias", bias, "m", count), (f"{name}_rmse", rmse, "m", count)]
    placed = [fit for fit in fits if fit.match.verdict != "none"]
    shift, turn = (placed[0].shift, placed[0].turn) if len(placed) == 1 else (complex(np.nan, np.nan), np.nan)
    figures += [("shift_x", shift.real, "m", matched), ("shift_y", shift.imag, "m", matched)]
    figures += [("turn", turn, "deg", matched), ("residual", _errors(pairs["distance_m"])[1], "m", matched)]
    return np.array(figures, FIGURE)


def _errors(differences: Array) -> tuple[float, float, int]:
    known = differences[np.isfinite(differences)]
    return (float(known.mean()), float(np.sqrt(np.mean(known**2))), len(known)) if len(known) else (np.nan, np.nan, 0)


def _by_size(rows: Table) -> Table:
    """By the sheet's DBH, or by its height if it has more of those. An extra tree goes by ours."""
    by = max(_CLASSES, key=lambda name: (2 if name == "dbh" else 1) * np.isfinite(rows[f"field_{name}_m"]).sum())
    sizes, limits = np.where(rows["result"] == "extra", rows[f"{by}_m"], rows[f"field_{by}_m"]), _CLASSES[by]
    classes = np.searchsorted(limits, np.round(sizes, 3), "right") - 1  # Those without a size come last.
    matched, missed, extra = (
        np.bincount(classes[rows["result"] == name], minlength=len(limits)) for name in ("matched", "missed", "extra")
    )
    table = table_of(
        by=np.full(len(limits), by),
        from_m=np.append(limits[:-1], np.nan),
        to_m=np.append(limits[1:], np.nan),
        matched=matched,
        missed=missed,
        extra=extra,
        detection_rate=100 * matched / np.where(matched + missed, matched + missed, np.nan),
    )
    return table[matched + missed + extra > 0]
