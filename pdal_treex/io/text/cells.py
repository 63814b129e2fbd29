"""The cells of a user's table: names, and numbers with any decimal sign."""

from __future__ import annotations

import math
import re
import unicodedata

MISSING = {"", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "-", "inf", "-inf"}
_NO_NUMBER = MISSING | {"n.a.", "k.a.", "n.d.", "nd", "?", ".", "--", "\u2013", "\u2014"}
COMMENT_MARKS = ("# ", "//")
HEADER_MARKS = "#/ "  # These characters may stand before a header, as in CloudCompare's //X.
_PLAIN_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.I)
_GROUPED_NUMBER = re.compile(r"[-+]?\d{1,3}([ ',.])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")  # As in 5.400.002,25.
_ACCOUNTANTS_NEGATIVE = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")  # As in (6.75) or 6.75-.


class NumberCell(str):
    """A cell that a workbook stores as a number. Its text serves as an id, and its value is never parsed from that."""

    value: float

    def __new__(cls, value: float) -> NumberCell:
        text = f"{value:.15g}" if isinstance(value, float) else str(value)  # Excel shows 15 digits.
        cell = super().__new__(cls, text)
        cell.value = float(value)
        return cell


class UnsavedFormula(str):
    """A workbook's cell that is empty, as no program has worked out its formula."""


def tidy(cell: str) -> str:
    """Replaces full-width digits and typographic signs by ASCII, and strips invisible characters."""
    text = unicodedata.normalize("NFKC", cell)
    return text.replace("\u2212", "-").replace("\u2019", "'").strip(" \t\u200b\ufeff")


def plain_name(cell: str) -> str:
    """A column's name in lower case, with one underscore for each run of spaces and punctuation."""
    return re.sub(r"[\W_]+", "_", tidy(cell).lower()).strip("_")


def is_missing(cell: str) -> bool:
    """Whether a cell in a column of numbers says that there is none."""
    return tidy(cell).lower() in _NO_NUMBER


def is_blank(cell: str) -> bool:
    """Whether a cell in a column of text is empty. There, "none" and a dash may be what the crew meant to say."""
    return cell.lower() in MISSING and cell.lower() not in ("none", "-")


def looks_numeric(cell: str) -> bool:
    text = tidy(cell)
    return bool(_PLAIN_NUMBER.fullmatch(text) or _GROUPED_NUMBER.fullmatch(text))


def number_in(cell: str, decimal: str, *, is_whole: bool = False) -> float:
    """The number in a cell, or NaN if it is empty. Raises ValueError for text.

    Where the `decimal` sign is a comma, 1.234 may have grouped digits or a stray decimal point. That raises
    ValueError too, unless the column usually holds whole numbers.
    """
    if isinstance(cell, NumberCell):
        return cell.value
    text = tidy(cell)
    if negative := _ACCOUNTANTS_NEGATIVE.fullmatch(text):
        text = "-" + (negative[1] or negative[2])
    if text.lower() in _NO_NUMBER:
        return math.nan
    if _PLAIN_NUMBER.fullmatch(text):
        other_sign = "." if decimal == "," else ","
        is_ambiguous = other_sign in text and _GROUPED_NUMBER.fullmatch(text)
        if not is_ambiguous:
            return float(text.replace(",", "."))
        if is_whole:
            return float(text.replace(other_sign, ""))
    elif grouped := _GROUPED_NUMBER.fullmatch(text):
        group_sign = grouped[1]
        return float(text.replace(group_sign, "").replace(",", "."))
    raise ValueError(cell)
