"""`pdal-treex align`."""

from __future__ import annotations

from argparse import Namespace

from ..jobs.align import align


def run(arguments: Namespace) -> None:
    settings = dict(arguments.settings)
    result = align(arguments.moving, arguments.fixed, arguments.output, settings=settings, threads=arguments.threads)
    x, y, z = result["shift_m"]
    print(f"turn: {result['turn_deg']:+.2f} degrees anticlockwise, with a tilt of {result['tilt_deg']:.2f}")
    print(f"shift: {x:+.3f} m in X, {y:+.3f} in Y and {z:+.3f} in Z, at the scan's middle")
    print(f"fit: surfaces {100 * result['gap_m']:.1f} cm apart, agreement {result['agreement']:.2f} (chance is 0)")
    print(f"aligned: {arguments.output}")
