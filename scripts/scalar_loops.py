"""Finds the loops over lanes that GCC didn't vectorise, from the records of -fsave-optimization-record."""

from __future__ import annotations

import gzip
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
_LOOP = re.compile(r"^( +)(?:FOR_LANES|REDUCE_LANES|FOR_FLOATS)\(.*(?:\n\1 .*)*", re.MULTILINE)


def _vectorised(records: list[dict[str, Any]]) -> Iterator[tuple[Path, int]]:
    """A loop that starts with an inlined call is reported in that function, so its callers count too."""
    for record in records:
        if record["kind"] == "success" and "loop vectorized" in str(record["message"]):
            places = [record.get("location"), *(call.get("site") for call in record.get("inlining_chain", [])[:2])]
            yield from ((Path(place["file"]), place["line"]) for place in places if place)
        yield from _vectorised(record.get("children", []))


def scalar_loops(build: Path) -> list[str]:
    vectorised, missed = set[tuple[Path, int]](), []
    for records in build.glob("CMakeFiles/*/native/**/*.opt-record.json.gz"):
        vectorised.update(_vectorised(json.loads(gzip.decompress(records.read_bytes()))[2]))
    for file in sorted(ROOT.glob("native/**/*.?pp")):
        text = file.read_text()
        for loop in _LOOP.finditer(text):
            first = text.count("\n", 0, loop.start()) + 1
            if not any((file, first + step) in vectorised for step in range(loop[0].count("\n") + 1)):
                missed.append(f"{file.relative_to(ROOT)}:{first}")
    return missed
