"""Reads any table that a user gives, be it a text or a workbook, into the columns that a reader declares.

COLUMNS = (
    Column("species", "species|taxon", is_required=True),
    Column("length", "(log)?length", METRES, assumed=["m"], limits=(0.5, 30)),
)
table = UserTables.of(columns).read(path, COLUMNS)
table.texts("species"), table.numbers("length")
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ...errors import InputError, SettingError, suggestion
from ...system.notes import listing, tell
from .data_rows import DataRows, Header, data_rows, find_header
from .decoding import CODE_PAGES, encoding_of
from .headings import Choice, Column, ColumnsLike, candidates_in, read_choices
from .inventory_tabs import without_other_results
from .tabs import Row, Tab, check_size
from .text_lines import read_tab
from .typed_tables import Account, TypedTable, advice
from .workbooks import WORKBOOK_SUFFIXES, read_tabs

Suits = Callable[[Collection[str]], bool]  # Whether a tab with the columns of these names is what a reader wants.
_YEAR = re.compile(r"(?<!\d)(19[5-9]\d|20[0-4]\d)(?!\d)")


@dataclass
class UserTables:
    """Reads the tables of one run. It knows what --columns says of them, and keeps the account of each."""

    choices: list[Choice] = field(default_factory=list)
    accounts: list[Account] = field(default_factory=list)
    takes_choices: bool = True  # Whether the command has --columns, so that a message may advise it.
    _used: set[Choice] = field(default_factory=set)
    _names: set[str] = field(default_factory=set)  # Of all columns that were sought.
    _headings: list[str] = field(default_factory=list)  # Of all tables that were read.

    @classmethod
    def of(cls, columns: ColumnsLike | UserTables | None) -> UserTables:
        return columns if isinstance(columns, UserTables) else cls(read_choices(columns))

    @property
    def understood(self) -> list[str]:
        """How each table was read, in a paragraph each. Of bare polygons there is nothing to say."""
        accounts = (account for account in self.accounts if account.meanings or account.left_out or account.remarks)
        return list(dict.fromkeys(map(str, accounts)))

    def finish(self) -> None:
        """Call this when all tables are read. It tells what was understood."""
        self.check_choices()
        tell(self.understood)

    def check_choices(self) -> None:
        """Refuses a --columns that fits none of the tables."""
        for choice in self.choices:
            if not self._names:
                raise SettingError("--columns describes a table, and none is given. Add --field, --stems or --plots.")
            if choice.name not in self._names:
                raise SettingError(f"--columns has no name '{choice.name}'. {suggestion(choice.name, self._names)}")
            if choice.text and choice not in self._used:
                raise SettingError(
                    f"--columns {choice.name}={choice.text} fits no column. There are: {listing(self._headings)}."
                )

    def read(
        self, path: Path, columns: Sequence[Column], suits: Suits | None = None, usual_header: Sequence[str] = ()
    ) -> TypedTable:
        """Reads a table. Of a workbook, those tabs are read that it `suits`, or else that have the required columns.

        A table is taken to have the whole `usual_header` if it has none, or only the start of that.
        """
        account = Account(path.name)
        is_a_workbook = path.suffix.lower() in WORKBOOK_SUFFIXES
        tabs = without_other_results(read_tabs(path), path) if is_a_workbook else [self._read_text(path, columns)]
        required = {column.name for column in columns if column.is_required}
        tabs = [tab for tab in tabs if tab.rows] or [Tab("", [])]
        headers = [find_header(tab.rows, columns, self.choices) for tab in tabs]
        if usual_header and not headers[0].candidates:
            headers[0] = Header(0, list(usual_header), candidates_in(usual_header, columns, []))
        elif usual_header and headers[0].cells == list(usual_header[: len(headers[0].cells)]):
            headers[0] = Header(headers[0].line, list(usual_header), candidates_in(usual_header, columns, []))
        suitable = [
            (tab, header)
            for tab, header in zip(tabs, headers, strict=True)
            if required <= header.candidates.keys() and (suits is None or suits(header.candidates))
        ]
        suitable = suitable or [max(zip(tabs, headers, strict=True), key=lambda pair: len(pair[1].candidates))]

        parts: list[DataRows] = []
        for tab, header in suitable:
            if parts and len(header.candidates.keys() ^ parts[0].found.keys()) > 1:
                continue
            self._check(path, header, columns)
            part = data_rows(path, tab, header, columns)
            if part.rows and parts and not parts[0].rows:
                parts = [part]
            elif not parts or (part.rows and not _lists_the_same(parts[0], part, columns)):
                parts.append(part)
        if len(tabs) > 1:
            account.remarks.append(_remark_on_tabs(tabs, parts))
        self.accounts.append(account)
        return _joined(path, parts, columns, account)

    def read_records(self, path: Path, names: list[str], rows: list[Row], columns: Sequence[Column]) -> TypedTable:
        """Reads rows that are all data, such as the attributes of a GIS layer."""
        header = Header(0, names, candidates_in(names, columns, self.choices))
        self._check(path, header, columns)
        found = {name: candidates[0] for name, candidates in header.candidates.items()}
        self.accounts.append(Account(path.name))
        return _joined(path, [DataRows("", header, found, rows, [], ".")], columns, self.accounts[-1])

    def _read_text(self, path: Path, columns: Sequence[Column]) -> Tab:
        if path.is_file():
            check_size(path, size=path.stat().st_size)
        encoding = encoding_of(path)
        if encoding in CODE_PAGES:  # A few names are often too little to tell one code page from another.
            guess = f"{path.name} is read as {CODE_PAGES[encoding]}, which is a guess."
            tell([f'{guess} If its letters come out wrong, save it as XLSX or as Excel\'s "CSV UTF-8".'])

        def header_of(rows: Sequence[Row]) -> tuple[int, int]:
            header = find_header(rows, columns, self.choices)
            return header.line, header.named_count

        return read_tab(path, encoding, header_of)

    def _check(self, path: Path, header: Header, columns: Sequence[Column]) -> None:
        """Stops if a required column is missing, or if two headings fit one column."""
        self._names |= {column.name for column in columns}
        self._headings += [cell for cell in header.cells if cell and cell not in self._headings]
        self._used |= {found.choice for (found, *_) in header.candidates.values() if found.choice}
        for column in columns:
            candidates = header.candidates.get(column.name, [])
            if column.is_required and not candidates:
                raise missing_column(path, header.cells, column.name, self.takes_choices)
            if len(candidates) > 1:
                first, second = (found.heading for found in candidates[:2])
                can_choose = self.takes_choices and first != second
                cure = f"Say which, as with {advice(column.name, second)}." if can_choose else "Rename one."
                raise InputError(f"{path} has both '{first}' and '{second}', and either may be {column.name}. {cure}")


def missing_column(path: Path, header: Sequence[str], name: str, takes_choices: bool = True) -> InputError:
    has = f"its columns are {listing(filter(None, header))}" if any(header) else "it has no header"
    choice = f", or add --columns {name}=COLUMN" if takes_choices else ""
    return InputError(f"{path} needs one column named {name}, and {has}. Add the header{choice}.")


def _lists_the_same(first: DataRows, other: DataRows, columns: Sequence[Column]) -> bool:
    """Whether a tab is another census or a copy of the first, and so no further part of the table."""
    years = [_YEAR.findall(part.title) for part in (first, other)]
    if all(years) and years[0] != years[1]:
        return True
    names = [column.name for column in columns if column.is_key and column.name in first.found.keys() & other.found]
    if not names:
        return False
    first_keys, other_keys = (set(zip(*(_cells(part, name) for name in names), strict=True)) for part in (first, other))
    return 2 * len(first_keys & other_keys) > len(other_keys)


def _remark_on_tabs(tabs: Sequence[Tab], parts: Sequence[DataRows]) -> str:
    read = [part.title for part in parts]
    unread = [tab.title for tab in tabs if tab.title not in read]
    return f"Tabs read: {listing(read)}." + (f" Not read: {listing(unread)}." if unread else "")


def _cells(part: DataRows, name: str) -> list[str]:
    found = part.found.get(name)
    if found is None or found.position is None:
        return [found.heading if found else ""] * len(part.rows)
    return [row.text_at(found.position) for row in part.rows]


def _joined(path: Path, parts: Sequence[DataRows], columns: Sequence[Column], account: Account) -> TypedTable:
    """Puts the tabs' rows under each other."""
    found = {name: own for part in reversed(parts) for name, own in part.found.items()}
    for part in parts:
        for name, own in part.found.items():
            if own.unit != found[name].unit:
                raise InputError(f"{path}: the tab {part.title} has another unit for {name} than the others. Use one.")
    if len(parts) == 1:
        parts = [replace(parts[0], title="")]
    for part in parts:
        for row, reason in part.left_out:
            account.left_out[reason].append(f"{row.line} of the tab {part.title}" if part.title else str(row.line))
    account.choices = ["=".join(own.choice) for own in found.values() if own.choice]
    account.rows_used = sum(len(part.rows) for part in parts)

    other_cells: dict[tuple[str, int], list[str]] = {}  # By the heading, and how often it has stood before.
    start = 0
    for part in parts:
        taken = {own.position for own in part.found.values()}
        for position, heading in enumerate(part.header.cells):
            if heading and position not in taken:
                key = (heading, part.header.cells[:position].count(heading))
                cells = other_cells.setdefault(key, [""] * account.rows_used)
                cells[start : start + len(part.rows)] = [row.text_at(position) for row in part.rows]
        start += len(part.rows)
    return TypedTable(
        path=path,
        columns={column.name: column for column in columns},
        found=found,
        cells={name: [cell for part in parts for cell in _cells(part, name)] for name in found},
        other_cells=[(heading, cells) for (heading, _), cells in other_cells.items()],
        header=parts[0].header.cells,
        lines=np.array([row.line for part in parts for row in part.rows], int),
        tabs=np.array([part.title for part in parts for _ in part.rows], str),
        decimal=parts[0].decimal,
        account=account,
    )
