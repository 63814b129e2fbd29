"""A scan's measures, kept so that a second run needn't make them again. One that doesn't fit is made anew."""

from __future__ import annotations

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ...cloud.arrays import split, starts_of
from ...inventory.measures import CURVE
from ...stand.results import MeasuredScan
from ...survey.state import load, save

FORMAT_VERSION = 1  # Raise it also when the same labels would be measured differently.
_SHAPES = ("crowns", "crowns_from_above")


def store(path: Path, scan: MeasuredScan, key: Any) -> None:
    import shapely

    facts = {name: getattr(scan, name) for name in ("name", "area", "unit", "wkt", "notes")}
    facts |= {name: shapely.to_wkb(getattr(scan, name), hex=True).tolist() for name in _SHAPES}
    text = json.dumps({"format_version": FORMAT_VERSION, "key": key, "scanned": scan.scanned.wkb_hex, **facts})
    curves, starts = np.concatenate([np.zeros(0, CURVE), *scan.curves]), starts_of(list(map(len, scan.curves)))
    save(path, facts=np.frombuffer(text.encode(), np.uint8), table=scan.table, curves=curves, starts=starts)


def recall(path: Path, key: Any) -> MeasuredScan | None:
    import shapely

    try:
        text, table, curves, starts = load(path, "facts", "table", "curves", "starts")
        facts = json.loads(text.tobytes())
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None
    if (facts.pop("format_version"), facts.pop("key")) != (FORMAT_VERSION, json.loads(json.dumps(key))):
        return None
    shapes = {name: shapely.from_wkb(np.array(facts[name], object)) for name in _SHAPES}
    return MeasuredScan(
        **facts | shapes | {"scanned": shapely.from_wkb(facts["scanned"])}, table=table, curves=split(curves, starts)
    )
