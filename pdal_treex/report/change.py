"""change.html: two surveys' trees on one map, and the stand's growth."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import __version__
from ..cloud.array_types import Table
from ..inventory.field_sheet import PlotFit
from .charts import BLUE, FAINT, GREEN, WARN, Marks, key_of, scatter, tree_map
from .markup import boxes, card, grid, notes_card, number, plain_page, side_by_side, turn_in_words

_FOOTER = (
    f"Compared by pdal_treex {__version__}. A tree is gone only if the later scan shows its place without it; a scan "
    "doesn't tell a standing dead tree from a living one. The standard errors are those of the measures, and not of "
    "sampling. Growth within two of them is under the noise. Each tree's row is in change.csv."
)
_FATES = (("survivor", GREEN, False), ("gone", WARN, True), ("new", BLUE, False), ("unseen", FAINT, True))
_CHANGES = (("grown", GREEN, False), ("under the noise", FAINT, True), ("shrunk", WARN, False))
# Each figure's title, its factor and its digits.
_FIGURES = {
    "survivors": ("Survivors (stems/ha)", 1, 0),
    "mortality": ("Gone (stems/ha)", 1, 1),
    "ingrowth": ("Ingrowth (stems/ha)", 1, 1),
    "basal_area_growth": ("Basal area: growth of the survivors (m²/ha)", 1, 2),
    "basal_area_mortality": ("Basal area: gone (m²/ha)", 1, 2),
    "basal_area_ingrowth": ("Basal area: ingrowth (m²/ha)", 1, 2),
    "basal_area_change": ("Basal area: net change (m²/ha)", 1, 2),
    "mean_dbh_growth": ("Mean growth in DBH (cm)", 100, 2),
    "mean_height_growth": ("Mean growth in height (m)", 1, 2),
}


def change_html(
    before: str,
    after: str,
    rows: Table,
    stand: Table,
    fit: PlotFit,
    outline: Any,
    years: float | None,
    notes: Sequence[str],
) -> str:
    """The rows' x and y, and the `outline`, are in metres."""
    counts = [
        [number((rows["fate"] == fate).sum()), "survivors" if fate == "survivor" else fate] for fate, *_ in _FATES
    ]
    moves = [
        [number(abs(fit.shift), 2), "m shift", f"and {turn_in_words(fit.turn)}"],
        [number(fit.residual, 2), "m between paired trees"],
    ]
    body = (
        notes_card(notes),
        f"<section>{boxes(counts + moves)}</section>",
        side_by_side(
            card("The trees' fates", "The figures are of the dashed area.", _map(rows, outline)),
            card("The stand", f"on {number(stand['value'][0] / 1e4, 3)} ha", _stand(stand, years)),
        ),
        side_by_side(
            card("Growth in DBH", "cm", _growth(rows, "dbh", "DBH", 100)),
            card("Growth in height", "m", _growth(rows, "height", "height", 1)),
        ),
    )
    subject = f"{before} to {after}" + (f" · {years:g} years" if years else "")
    return plain_page("Change between two surveys", subject, _FOOTER, *body)


def _names(rows: Table) -> list[str]:
    pairs = rows[["before_id", "after_id"]].tolist()
    return [", ".join([f"{old} before"] * bool(old) + [f"{new} after"] * bool(new)) for old, new in pairs]


def _map(rows: Table, outline: Any) -> str:
    layers = []
    for fate, colour, is_hollow in _FATES:
        own = rows[rows["fate"] == fate]
        xy, dbh = np.column_stack([own["x"], own["y"]]), np.fmax(own["before_dbh_m"], own["after_dbh_m"])
        layers.append(Marks(fate, colour, xy, _names(own), dbh, is_hollow))
    return tree_map(layers, outline) + key_of(layers)


def _stand(stand: Table, years: float | None) -> str:
    lines = []
    for name, value, _, trees, error, per_year in stand[np.isin(stand["figure"], list(_FIGURES))].tolist():
        title, factor, digits = _FIGURES[name]
        margin = f"± {number(factor * error, digits)}" if np.isfinite(error) else ""
        yearly = [number(factor * per_year, digits)] * bool(years)
        lines.append([title, number(factor * value, digits), margin, *yearly, f"{trees:,}"])
    return grid(["", "In all", "Standard error", *["Per year"] * bool(years), "Trees"], lines)


def _growth(rows: Table, name: str, title: str, factor: float) -> str:
    layers = []
    for change, colour, is_hollow in _CHANGES:
        own = rows[rows[f"{name}_change"] == change]
        xy = factor * np.column_stack([own[f"before_{name}_m"], own[f"{name}_growth_m"]])
        layers.append(Marks(change, colour, xy, _names(own), is_hollow=is_hollow))
    return scatter(layers, f"earlier {title}", "growth", are_alike=False) + key_of(layers)
