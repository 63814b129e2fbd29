"""Recognises clouds that would give wrong trees or none: in degrees or millimetres, rounded, sparse or tipped."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from .array_types import Metres
from .arrays import Array
from .scaled import Column
from .upright import TURNS, Floor, likeliest_up

IN_DEGREES = (
    "The coordinates are in degrees, and stems can only be measured in a projected system. Reproject first with "
    "filters.reprojection: `pdal translate IN OUT reprojection --filters.reprojection.out_srs=EPSG:<your UTM zone>`."
)
_OVERRULE = "If the cloud is right as it is, set cloud.checks=false."
GEOCENTRIC = (
    "The coordinates are geocentric, so Z points to the pole and not up. Reproject first with filters.reprojection: "
    f"`pdal translate IN OUT reprojection --filters.reprojection.out_srs=EPSG:<your UTM zone>`. {_OVERRULE}"
)
_EARTH_RADII, _HIGHEST_PEAK = (6.35e6, 6.39e6), 30_000  # The second holds in feet too.
# Metres between the values that a coordinate takes.
_COARSE, _TOO_COARSE = 0.03, 0.2
_SHOWS_STEMS, _SHOWS_CROWNS = 100, 2  # Points per square metre.
_PERHAPS_TIPPED, _SURELY_TIPPED = 0.5, 1  # As `likeliest_up` counts.
_SAMPLE, _FEWEST = 40_000, 500


def lies_on_the_globe(sample: Array) -> bool:
    return bool(sample.size and _EARTH_RADII[0] < np.linalg.norm(np.median(sample, axis=1)) < _EARTH_RADII[1])


def _sample_of(xyz: Sequence[Column]) -> Array:
    sample = np.stack([column[:: len(column) // _SAMPLE + 1] for column in xyz])
    return sample[:, (np.abs(sample) < 1e15).all(axis=0)]


def check_degrees(xyz: Sequence[Column]) -> None:
    if (sample := _sample_of(xyz)).shape[1] >= _FEWEST:
        low, high = np.percentile(sample, [0.5, 99.5], axis=1)
        if np.abs([low[:2], high[:2]]).max() <= 360 and 0 < (high - low)[:2].max() < min(0.1, (high - low)[2] / 100):
            raise InputError(f"{IN_DEGREES} {_OVERRULE}")


def check_plausible(xyz: Sequence[Column], units: tuple[float, float], count: int | None = None) -> list[str]:
    """Raises, or returns notes. `count` is the cloud's size, if these points are only a sample of it."""
    if (sample := _sample_of(xyz)).shape[1] < _FEWEST:
        return []
    check_degrees(list(sample))
    low, high = np.percentile(sample, [0.5, 99.5], axis=1)
    span = high - low
    if lies_on_the_globe(sample) and abs(low[2]) > _HIGHEST_PEAK:
        raise InputError(GEOCENTRIC)
    inside = sample[:, ((low - span / 4 <= sample.T) & (high + span / 4 >= sample.T)).all(axis=1)]
    metres = (inside - inside.min(axis=1, keepdims=True)) * np.array([[units[0]], [units[0]], [units[1]]])

    if (floor := Floor.of(*metres)).tall > max(150, floor.side):
        name = "millimetres" if floor.tall > 3000 else "millimetres or centimetres"
        raise InputError(
            f"The vegetation stands {floor.tall:,.0f} m tall, so the coordinates look like {name}. Give the metres per "
            f"unit, as in cloud.horizontal_unit=0.001, or scale the cloud with filters.transformation. {_OVERRULE}"
        )
    density = int(count or len(xyz[0])) / _area_of(metres)
    return _check_rounding(metres, density >= _SHOWS_STEMS) + _check_axes(metres, floor) + _density_notes(density)


def _area_of(metres: Metres) -> float:
    """In cells just wide enough for few to be empty by chance."""
    side = 1.0
    while (cells := len(np.unique([1, 2**26] @ (metres[:2] // side)))) > metres.shape[1] / 4:
        side *= 1.5
    return cells * side**2


def _density_notes(density: float) -> list[str]:
    note = (
        f"The scan has {density:.1f} points/m², which is too sparse to count on: only the larger crowns are told "
        "apart, and many trees are missed. Heights and cover hold better. Counting trees takes 5 points/m² or more."
    )
    return [note] * (density < _SHOWS_CROWNS)


def _check_axes(metres: Metres, floor: Floor) -> list[str]:
    name, lead = likeliest_up(metres, floor)
    cure = f'Turn it with filters.transformation and the matrix "{TURNS[name][2]}". {_OVERRULE}'
    if lead > _SURELY_TIPPED:
        raise InputError(f"By its ground and its stems, the cloud seems to have {name}, and Z must be up. {cure}")
    return [f"Look at the cloud from the side: it may have {name}, and Z must be up. {cure}"] * (lead > _PERHAPS_TIPPED)


def _check_rounding(metres: Metres, dense: bool) -> list[str]:
    steps = [_step_of(values) for values in metres]
    if (step := max(steps[:2])) < _COARSE or not (dense or min(steps) >= _TOO_COARSE):
        return []
    said = f"The coordinates come in steps of {step:.2g} m, too coarse to measure stems."
    if min(steps) >= _TOO_COARSE:
        cure = (
            "PDAL's readers.ept rounds a binary or zstandard index to whole units: give such an index to "
            "`pdal-treex tile` or `segment`, which read it exactly. Otherwise export the cloud with a finer scale."
        )
    else:
        cure = "They may have passed through 32-bit floats. Export the cloud again with doubles or an offset, at 1 mm."
    if step >= _TOO_COARSE:
        raise InputError(f"{said} {cure} {_OVERRULE}")
    # A cloud that was thinned to the middles of its voxels has the same steps in height.
    return [f"{said} {cure}"] if steps[2] < step / 2 else []


def _step_of(values: Array) -> float:
    """The spacing of the lattice that the values lie on, or 0."""
    gaps = np.diff(np.unique(np.round(values, 4)))
    if len(gaps) < 4:
        return 0.0
    step = float(np.median(gaps[gaps < 1.5 * gaps.min()]))
    multiples = gaps[gaps < 5 * step] / step
    return step if len(multiples) >= 4 and (abs(multiples - np.rint(multiples)) < 0.1).all() else 0.0
