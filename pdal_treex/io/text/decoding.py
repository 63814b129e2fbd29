"""Turns a file's bytes into text. charset-normalizer names the encoding."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING

from ...errors import InputError

if TYPE_CHECKING:
    from charset_normalizer import CharsetMatch

_SAMPLE_BYTES = 1 << 20  # Only this much is looked at, as a text cloud may have gigabytes.
# Offered all that it knows, the library takes a short sheet for Big5 or HP Roman-8.
_UNICODE = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
CODE_PAGES = {
    "cp1250": "Windows-1250 (Central European)",
    "cp1251": "Windows-1251 (Cyrillic)",
    "cp1252": "Windows-1252 (Western)",
    "cp932": "Shift-JIS (Japanese)",
}


def encoding_of(path: Path) -> str:
    """The name of the codec to open a text file with."""
    from charset_normalizer import from_bytes

    matches = from_bytes(
        _sample_of(path),
        cp_isolation=[*_UNICODE, *CODE_PAGES],
        threshold=math.inf,  # A table is no prose. With a limit on its oddness, even a byte-order mark is overruled.
    )
    match = min(matches, key=_unlikelihood, default=None)
    if match is None or "\0" in str(match):
        raise InputError(f"{path} isn't a text file. Save it as CSV, or give it the extension of its real format.")
    # This codec drops a byte-order mark, and reads on if the sample was ASCII and the rest isn't.
    return "utf-8-sig" if match.encoding in ("ascii", "utf_8") else match.encoding


def _unlikelihood(match: CharsetMatch) -> tuple[bool, float, bool]:
    """Orders the library's answers. Valid UTF-8 is hardly ever anything else, and a tie goes to the commonest page."""
    is_utf8 = match.encoding in ("ascii", "utf_8") and "\0" not in str(match)
    return not is_utf8, round(match.chaos, 2), "cp1252" not in match.could_be_from_charset


def _sample_of(path: Path) -> bytes:
    """The start of a file, cut between two characters."""
    try:
        with path.open("rb") as file:
            sample = file.read(_SAMPLE_BYTES)
    except OSError as error:
        raise InputError(f"Can't read {path}: {error.strerror}. Check the name.") from None
    end = len(sample)
    if end == _SAMPLE_BYTES:
        # No character of UTF-8 or Shift-JIS goes on after an ASCII byte. Steps of four suit UTF-16 and UTF-32.
        while end > 0 and sample[end - 1] >= 0x80:
            end -= 4
    return sample[:end]
