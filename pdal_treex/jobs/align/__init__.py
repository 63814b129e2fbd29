"""`pdal_treex.align`: writes one scan turned and shifted onto another of the same trees."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError
from ...io.conversion import as_las
from ...io.given import path_only, takes
from ...io.given.clouds import CloudLike, cloud_file
from ...io.las.header import EXTERNAL_WAVEFORMS
from ...io.las.writing import write_points
from ...io.output_clouds import check_cloud_name, is_compressed, is_copc
from ...io.outputs import Outputs
from ...io.remote import source_of
from ...io.terrain_raster import raster_path
from ...registration import register
from ...settings import DEFAULT_PRESET, resolve
from ...system.addresses import PathLike, local_path
from ...system.notes import tell
from .reading import read_scan
from .writing import moved_header, moved_points


@takes(moving=cloud_file, fixed=cloud_file, output=path_only)
def align(
    moving: CloudLike,
    fixed: CloudLike,
    output: PathLike,
    *,
    settings: Mapping[str, Any] | None = None,
    threads: int | None = None,
) -> dict[str, Any]:
    """Writes a scan turned and shifted onto another scan of the same trees.

    The copy keeps the scan's point order and attributes, and has the other's coordinate system and units.

    Args:
        moving: The scan to move. It may lie anywhere, at any turn.
        fixed: The scan whose coordinates are right.
        output: The moved copy to write: a .las or .laz file.
        settings: Changes to the settings for both scans, as in {"cloud.horizontal_unit": 0.3048}. A terrain raster
            applies only to the fixed scan.
        threads: How many cores to use. None takes all.

    Returns:
        A dictionary. `turn_deg` is the anticlockwise turn, `tilt_deg` the tilt, and `shift_m` how far the scan's middle
        moved in X, Y and Z. The 4 by 4 `matrix` takes the scan's coordinates to the copy's. `agreement` rates the fit,
        from 0 for chance to 1. `gap_m` is the median distance between the two scans' surfaces. It also has `notes`.
    """
    fixed_settings = resolve(DEFAULT_PRESET, settings)
    moving_settings = replace(fixed_settings, terrain=replace(fixed_settings.terrain, raster=None))
    checks = fixed_settings.cloud.checks
    moving_source = source_of(moving)
    fixed_source = source_of(fixed)
    target = local_path(output)
    check_cloud_name(target)
    if is_copc(target.name):
        raise InputError("COPC can't keep the points' order. Write plain .laz or .las.")
    outputs = Outputs("align", [moving_source, fixed_source, raster_path(fixed_settings)])
    outputs.claim(target)

    with outputs, as_las(moving_source, checks) as moving_las:
        moving_file = read_scan(moving_las, moving_source.name, moving_settings, threads)
        with as_las(fixed_source, checks) as fixed_las:
            fixed_file = read_scan(fixed_las, fixed_source.name, fixed_settings, threads)
        fit = register(moving_file.scan, fixed_file.scan)
        matrix = np.linalg.inv(fixed_file.to_metres) @ fit.motion.matrix @ moving_file.to_metres
        header = moved_header(moving_file, fixed_file, matrix)
        points = moved_points(moving_las, moving_file, fixed_file, matrix, header)
        write_points(outputs.new(target), header, points, is_compressed(target.name), waveforms=True)

    notes = [*moving_file.header.notes, *outputs.notes]
    if header.encoding & EXTERNAL_WAVEFORMS:
        notes.append(f"The waveforms are in a file of their own. Copy it to {target.with_suffix('.wdp')}.")
    tell(notes)
    # The moving scan's middle is the origin of its metres, so the motion's own shift is that of the middle.
    shift = fixed_file.scan.middle + fit.motion.shift - moving_file.scan.middle
    return {
        "turn_deg": fit.motion.turn_deg,
        "tilt_deg": fit.motion.tilt_deg,
        "shift_m": shift.tolist(),
        "matrix": matrix.tolist(),
        "agreement": fit.agreement,
        "gap_m": fit.gap,
        "notes": notes,
    }
