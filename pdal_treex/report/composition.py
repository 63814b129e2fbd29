"""The report's tables of the species and of the assortments."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..cloud.array_types import Table
from ..stand.by_assortment import AssortmentTotals
from ..stand.by_species import SpeciesTotals
from ..stand.figures import WITH_LIMITS
from ..stand.species import SpeciesEstimate, confusion_table
from ..stand.species.shares import UNKNOWN
from .markup import Quantity, card, html_table
from .quantities import FIGURES, MARGINS, column_heading

_MOST_SPECIES = 20
_ASSORTMENT_COLUMNS = {
    "volume": Quantity("Volume (m³/ha)", digits=0),
    "value": Quantity("Value per hectare", digits=0),
    "volume_total": Quantity("Volume (m³)", digits=0),
    "value_total": Quantity("Value", digits=0),
}


def species_html(totals: SpeciesTotals, estimate: SpeciesEstimate) -> str:
    rows = totals.together
    if (rows["species"] == UNKNOWN).all():
        return ""
    columns = {name: Quantity(column_heading(name), FIGURES[name].digits) for name in ("trees_seen", *WITH_LIMITS)}
    remark = MARGINS if len(rows) <= _MOST_SPECIES else f"The first {_MOST_SPECIES}. All are in species.csv."
    cards = [card("Species", _table(rows[:_MOST_SPECIES], "species", columns), remark=remark)]
    if confusions := confusion_table(estimate):
        remark = "What the sheet's trees were taken for when their plots were left out."
        cards.append(card("Confusions", html_table(list(map(str, confusions[0])), confusions[1:]), remark=remark))
    return "".join(f"<section>{each}</section>" for each in cards)


def assortments_html(totals: AssortmentTotals | None) -> str:
    if totals is None or np.isnan(totals.together["volume"]).all():
        return ""
    table = _table(totals.together, "assortment", _ASSORTMENT_COLUMNS)
    return f"<section>{card('Logs', table, remark=MARGINS)}</section>"


def _table(rows: Table, label: str, columns: Mapping[str, Quantity]) -> str:
    """Shows those of the columns that have a value."""
    names = rows.dtype.names or ()
    shown = {name: column for name, column in columns.items() if name in names and np.isfinite(rows[name]).any()}
    lines = []
    for row in rows:
        cells = [row[label]]
        for name, column in shown.items():
            margin = row[f"{name}_high"] - row[name] if f"{name}_high" in names else np.nan
            cells.append(column.format(row[name]) + (f"\xa0±\xa0{column.format(margin)}" if margin > 0 else ""))
        lines.append(cells)
    return html_table([label.capitalize(), *(column.title for column in shown.values())], lines)
