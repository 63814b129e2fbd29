"""Reads a table of assortments: the logs that a buyer takes."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from ...cloud.array_types import Metres, Rows
from ...errors import InputError
from ...stand.logs.assortments import Assortments, LogKind
from ...system.addresses import PathLike, local_path
from .headings import Column
from .reading import UserTables
from .typed_tables import TypedTable
from .units import METRES, NUMBER, spelt

MOST_KINDS = 200  # Each length of each row is one. The time of the cutting grows with their number.

_MAX = "(max(imum)?|most|greatest|largest)"
_TOP_DIAMETER = "(min(imum)?|least)?(top(end)?|smallend)(d|dia|diam|diameter)?|(min)?sed|min(imum)?(dia|diam|diameter)"
_MAX_DIAMETER = f"{_MAX}(butt(end)?|largeend)?(dia|diam|diameter)|(max)?led"
_PRICE = "(unit)?(price|value|preis|prix|precio|pris|hinta)(?!ton|mbf|ccf|log)([a-z]{3})?(m3|fm|cubicmet(re|er))?"
_SWEEP_UNITS = spelt({"cm/m|percent": 1, "mm/m": 0.1})
_PERCENT = spelt({"percent|pct": 0.01})
_COLUMNS = (
    Column("assortment", ("assortments?|sortiment|assortiment", "product|grade|sort|name"), is_required=True),
    Column("length", "(log)?lengths?|lange|longueur", METRES, assumed=["m"], limits=(0.5, 30), is_required=True),
    Column("min_top_diameter", _TOP_DIAMETER, METRES, assumed=["m"], limits=(0, 2), is_required=True),
    Column("max_diameter", _MAX_DIAMETER, METRES, assumed=["m"], limits=(0.02, 10)),
    Column("max_sweep", f"{_MAX}?sweep", _SWEEP_UNITS, limits=(0.1, 50)),  # No scan shows a sweep under 1 mm/m.
    Column("trim", "trim(allowance)?|(length)?allowance|overlength", METRES, assumed=["m"], limits=(0, 1)),
    Column("double_bark", "doublebark(thickness)?", METRES, limits=(0, 0.2)),
    Column("bark", "bark(share|volume)?", _PERCENT, limits=(0, 0.5)),
    Column("species", "(tree)?species|baumart|essence"),
    Column("leaf_type", "leaftype"),
    Column("price", _PRICE, NUMBER, limits=(0, np.inf)),
)
_LIKE_A_RULE = re.compile("bark|sweep|price|diam|length|trim", re.I)  # Such a heading must not go unread.
_BETWEEN_LENGTHS = re.compile(r"\s*[;|/]\s*|,?\s+(?=\d)")
_BETWEEN_SPECIES = re.compile(r"[;|/,+]")


def read_assortments(source: PathLike, tables: UserTables | None = None) -> Assortments:
    path = local_path(source)
    table = (tables or UserTables()).read(path, _COLUMNS)
    if len(table) == 0:
        raise InputError(f"{path} lists no assortment. Add a row such as: sawlog,4,0.18")
    _refuse_unread_rules(table)
    rows, lengths = _lengths_in(table)
    if len(lengths) > MOST_KINDS:
        raise InputError(
            f"{path} has {len(lengths):,} lengths in all its rows, and the limit is {MOST_KINDS}. "
            "Leave out lengths, or join rows whose prices are close."
        )

    names = table.texts("assortment", as_written=True)
    table.refuse_any(names == "", "it needs the assortment's name. Repeat the name on each of its rows.")
    tops = table.numbers("min_top_diameter")
    table.refuse_any(np.isnan(tops), "it needs a least top diameter. Write 0 if there is no limit.")
    max_diameters = np.nan_to_num(table.numbers("max_diameter"), nan=np.inf)
    table.refuse_any(max_diameters <= tops, "the greatest diameter must be above the least top diameter. Mend one.")
    max_sweeps = np.nan_to_num(table.numbers("max_sweep"), nan=np.inf)
    trims = np.nan_to_num(table.numbers("trim"))
    double_barks = np.nan_to_num(table.numbers("double_bark"))
    bark_shares = np.nan_to_num(table.numbers("bark"))
    table.refuse_any((double_barks > 0) & (bark_shares > 0), "it gives the bark in two ways. Keep one.")
    prices = table.numbers("price")
    if np.isfinite(prices).any():
        table.refuse_any(np.isnan(prices), "it has no price, and other rows have. Give it one, which may be 0.")
    species = _species_in(table)

    kinds = [
        LogKind(
            assortment=str(names[row]),
            length=length,
            min_top_diameter=tops[row],
            max_diameter=max_diameters[row],
            max_sweep=max_sweeps[row],
            trim=trims[row],
            double_bark=double_barks[row],
            bark_share=bark_shares[row],
            species=species[row],
            price=prices[row],
        )
        for row, length in zip(rows, lengths, strict=True)
    ]
    return Assortments(path.name, tuple(kinds))


def _refuse_unread_rules(table: TypedTable) -> None:
    for heading, cells in table.other_cells:
        if _LIKE_A_RULE.search(heading) and any(cells):
            raise InputError(
                f"{table.path}: the column '{heading}' isn't understood, and the logs would be cut without it. Delete "
                "it, or make it one of: length_m, min_top_diameter_m, max_diameter_m, max_sweep_cm_per_m, trim_m, "
                "double_bark_m (both sides), bark_percent (of the volume), price (per m³)."
            )


def _lengths_in(table: TypedTable) -> tuple[Rows, Metres]:
    """Returns the row of each length, and the length. A cell may list several."""
    lists = [_listed_in(cell) for cell in table.cells["length"]]
    rows = np.repeat(np.arange(len(table)), [len(texts) for texts in lists])
    cells = [text for texts in lists for text in texts]
    by_length = replace(table, cells={"length": cells}, lines=table.lines[rows], tabs=table.tabs[rows])
    are_ranges = np.array([re.search(r"\d\s*([-\u2013]|to|\.\.)", cell) is not None for cell in cells])
    by_length.refuse_any(are_ranges, "a range doesn't say which lengths are taken. List them, as in 3.7 4.0 4.3")
    lengths = by_length.numbers("length")
    by_length.refuse_any(np.isnan(lengths), "it needs a length. Mend or delete the row.")
    return rows, lengths


def _listed_in(cell: str) -> list[str]:
    """The lengths in a cell. A single one stays as it is, as a workbook's cell carries its number."""
    return _BETWEEN_LENGTHS.split(cell.strip(";|/ ")) if _BETWEEN_LENGTHS.search(cell) else [cell]


def _species_in(table: TypedTable) -> list[tuple[str, ...]]:
    """The names that each row lists. Its species go before its leaf type, and "all" is no limit."""
    species = table.texts("species")
    lists = []
    for cell in np.where(species != "", species, table.texts("leaf_type")).tolist():
        names = [name.strip() for name in _BETWEEN_SPECIES.split(cell)]
        lists.append(tuple(name for name in names if name.lower() not in ("", "all", "any", "*", "-")))
    return lists
