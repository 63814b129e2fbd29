"""The report's tables of the species and of the assortments."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ..cloud.array_types import Table
from ..stand.by_assortment import AssortmentTotals
from ..stand.by_species import SpeciesTotals
from ..stand.figures import WITH_LIMITS
from ..stand.species import SpeciesEstimate, confusion_table
from ..stand.species.shares import UNKNOWN
from ..stand.taxa import identify, species_key
from .markup import Quantity, card, html_table, section, small_print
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
    left_out = f"These are the first {_MOST_SPECIES}. All are in species.csv." if len(rows) > _MOST_SPECIES else ""
    rows = rows[:_MOST_SPECIES]
    names = [_spelt_out(name, estimate) for name in rows["species"].tolist()]
    return section(card("Species", _table("Species", names, rows, columns), small_print(left_out), remark=MARGINS))


def _spelt_out(name: str, estimate: SpeciesEstimate) -> str:
    """Adds the scientific name to a code or a common name, as in "PIAB (Picea abies)"."""
    taxon = identify(name, estimate.codes)
    is_news = taxon.genus and species_key(taxon.genus) not in species_key(name).split()
    return f"{name} ({taxon.name})" if is_news else name


def confusions_html(estimate: SpeciesEstimate) -> str:
    confusions = confusion_table(estimate)
    if not confusions:
        return ""
    headings = ["On the sheet", *map(str, confusions[0][1:-1]), "Right"]
    key = small_print("Each row is a species of the sheet. The columns say what the scan alone took its trees for.")
    return section(card("How well the scan tells the species apart", html_table(headings, confusions[1:]), key))


def assortments_html(totals: AssortmentTotals | None) -> str:
    if totals is None or np.isnan(totals.together["volume"]).all():
        return ""
    rows = totals.together
    table = _table("Assortment", rows["assortment"].tolist(), rows, _ASSORTMENT_COLUMNS)
    return section(card("Logs", table, remark=MARGINS))


def _table(heading: str, names: Sequence[str], rows: Table, columns: Mapping[str, Quantity]) -> str:
    """Lays out the named rows, with those of the columns that have a value."""
    present = rows.dtype.names or ()
    shown = {name: column for name, column in columns.items() if name in present and np.isfinite(rows[name]).any()}
    lines = []
    for row_name, row in zip(names, rows, strict=True):
        cells = [row_name]
        for name, column in shown.items():
            margin = row[f"{name}_high"] - row[name] if f"{name}_high" in present else np.nan
            cells.append(column.with_margin(row[name], margin))
        lines.append(cells)
    return html_table([heading, *(column.title for column in shown.values())], lines, most_shown=_MOST_SPECIES)
