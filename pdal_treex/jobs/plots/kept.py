"""What a `plots` folder keeps of each scan, so that a second run needn't label or measure it again."""

from __future__ import annotations

import json
import zipfile
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...cloud.arrays import split, starts_of
from ...inventory.ground_seen import GroundSeen
from ...inventory.measures import CURVE
from ...stand.scans import MeasuredScan
from ...survey.state import load, save
from ...system.atomic import atomic

FORMAT_VERSION = 2
_MEASURES_VERSION = 4  # Raise it also when the same labels would be measured differently.
_PLAIN_FIELDS = ("name", "area", "unit", "wkt", "notes")
_GROUND_FIELDS = ("cells", "corners", "bare_corners")
_SHAPE_FIELDS = ("crowns", "crowns_from_above")


def as_stored(value: Any) -> Any:
    """The value as JSON gives it back, so that it can be compared with a stored one."""
    return json.loads(json.dumps(value))


def _in_todays_terms(methods: dict[str, int]) -> dict[str, int]:
    """Version 1 has another name for one phase."""
    return {"detected" if phase == "sighting" else phase: number for phase, number in methods.items()}


@dataclass(frozen=True)
class LabellingRecord:
    """How a scan's copy in the folder `labelled` was made."""

    request: Any  # The inputs and options that its labels depend on.
    methods: dict[str, int]
    is_finished: bool
    notes: list[str] = field(default_factory=list)  # Only for a copy of version 1, whose own record has none.

    @classmethod
    def read(cls, path: Path) -> LabellingRecord | None:
        try:
            stored = json.loads(path.read_text(encoding="utf-8"))
            if stored.pop("format_version", 1) > 1:
                return cls(**stored)
            *request, methods = stored["key"]
            return cls(request, _in_todays_terms(methods), "notes" in stored, stored.get("notes", []))
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return None

    def write(self, path: Path) -> None:
        with atomic(path) as partial:
            partial.write_text(json.dumps({"format_version": FORMAT_VERSION, **asdict(self)}), encoding="utf-8")


def store_measures(path: Path, scan: MeasuredScan, key: list[Any]) -> None:
    """`key` is all that the measures depend on."""
    import shapely

    stored = {"format_version": _MEASURES_VERSION, "key": key, "scanned": scan.scanned.wkb_hex}
    stored |= {name: getattr(scan, name) for name in _PLAIN_FIELDS}
    stored |= {name: shapely.to_wkb(getattr(scan, name), hex=True).tolist() for name in _SHAPE_FIELDS}
    save(
        path,
        facts=np.frombuffer(json.dumps(stored).encode(), np.uint8),
        table=scan.table,
        traits=scan.traits,
        cells=scan.cells,
        **{f"ground_{name}": getattr(scan.ground, name) for name in _GROUND_FIELDS},
        curves=np.concatenate([np.zeros(0, CURVE), *scan.curves]),
        starts=starts_of(list(map(len, scan.curves))),
    )


def recall_measures(path: Path, key: list[Any]) -> MeasuredScan | None:
    """None unless the file is whole, and was stored under the same key."""
    import shapely

    try:
        text, table, traits, cells, curves, starts = load(path, "facts", "table", "traits", "cells", "curves", "starts")
        ground = GroundSeen(*load(path, *(f"ground_{name}" for name in _GROUND_FIELDS)))
        stored = json.loads(text.tobytes())
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None
    if stored["format_version"] != _MEASURES_VERSION or stored["key"] != as_stored(key):
        return None
    return MeasuredScan(
        table=table,
        traits=traits,
        cells=cells,
        ground=ground,
        curves=split(curves, starts),
        scanned=shapely.from_wkb(stored["scanned"]),
        **{name: stored[name] for name in _PLAIN_FIELDS},
        **{name: shapely.from_wkb(np.array(stored[name], object)) for name in _SHAPE_FIELDS},
    )
