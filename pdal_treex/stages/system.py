"""The points' coordinate system, with what PDAL has lost of it."""

from __future__ import annotations

import base64
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..io.crs import geo_keys
from ..io.crs.wkt import Reference, reference_of_wkt

_MOVERS = ("filters.transformation", "filters.reprojection", "filters.projpipeline", "filters.assign")


def nodes_under(root: dict[str, Any]) -> list[dict[str, Any]]:
    """A node of PDAL's metadata and all beneath it."""
    nodes = [root]
    for node in nodes:
        nodes += node.get("children", [])
    return [node for node in nodes if "name" in node]


def _system_as_read(reader: dict[str, Any]) -> str | None:
    return next((node["value"] for node in nodes_under(reader) if node["name"] == "comp_spatialreference"), None)


def reference_of_view(system: dict[str, Any], metadata: Sequence[dict[str, Any]]) -> tuple[Reference, list[str]]:
    """Returns the view's coordinate system, and notes on it.

    PDAL drops the GeoTIFF key for the unit of height where a code for the heights says otherwise.
    """
    wkt = system.get("compoundwkt") or system.get("wkt") or ""
    reference = reference_of_wkt(wkt)
    # Another branch's reader may have read a file in another system.
    readers = [node for node in metadata if node["name"].startswith("readers.") and _system_as_read(node) == wkt]
    if not readers or any(node["name"] in _MOVERS for node in metadata):
        return reference, []
    plan_unit, height_unit = reference.units or (1.0, 1.0)
    stated = _height_unit(nodes_under(readers[0]))
    if stated is None or math.isclose(stated, height_unit, rel_tol=1e-4):
        return reference, []
    note = (
        f"The file's GeoTIFF keys give Z in units of {stated:.4f} m, and the stages go by that. PDAL takes them for "
        f"{height_unit:.4g} m and writes its output so. Give the writer the right system in a_srs, or use "
        "`pdal-treex segment`, which keeps the keys."
    )
    return replace(reference, units=(plan_unit, stated)), [note]


def _height_unit(metadata: Sequence[dict[str, Any]]) -> float | None:
    encodings = (int(node["value"]) for node in metadata if node["name"] == "global_encoding")
    if any(encoding & geo_keys.WKT_INSTEAD for encoding in encodings):
        return None
    for node in metadata:
        fields = {child.get("name"): child.get("value") for child in node.get("children", ())}
        if (fields.get("user_id"), str(fields.get("record_id"))) == (geo_keys.DIRECTORY[0], str(geo_keys.DIRECTORY[1])):
            directory = base64.b64decode(fields.get("data") or node.get("value") or "")
            return geo_keys.unit_of(geo_keys.codes_of(directory), geo_keys.HEIGHT_UNIT)
    return None
