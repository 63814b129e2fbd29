"""Recognises clouds that would give wrong trees or none: in degrees or millimetres, rounded, sparse or tipped.

The checks look at a sample of the points, which has a row for each axis.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from .array_types import Metres
from .arrays import Array
from .scaled import Column
from .upright import TURNS, FloorGrid, likeliest_up

IN_DEGREES = (
    "The coordinates are in degrees, and stems can only be measured in a projected system. Reproject first with "
    "filters.reprojection: `pdal translate IN OUT reprojection --filters.reprojection.out_srs=EPSG:<your UTM zone>`."
)
_OVERRULE = "If the cloud is right as it is, set cloud.checks=false."
GEOCENTRIC = (
    "The coordinates are geocentric, so Z points to the pole and not up. Reproject first with filters.reprojection: "
    f"`pdal translate IN OUT reprojection --filters.reprojection.out_srs=EPSG:<your UTM zone>`. {_OVERRULE}"
)
_VOXEL_CURE = (
    "filters.voxeldownsize moves points to the middles of its cells: thin the original again with its mode=first. "
    "PDAL's readers.ept rounds a binary or zstandard index to whole units: give such an index to `pdal-treex tile` or "
    "`segment`, which read it exactly. Otherwise export the cloud with a finer scale."
)
_FLOAT_CURE = "They may have passed through 32-bit floats. Export the cloud again with doubles or an offset, at 1 mm."

_SAMPLE_SIZE = 40_000  # Points.
_FEWEST_POINTS = 500  # A smaller cloud isn't judged.
_LARGEST_COORDINATE = 1e15  # A row with a larger one is left out of the sample, as is one with NaN.

_WIDEST_IN_DEGREES = 0.1  # Degrees, or about 10 km.
_LEAST_EARTH_RADIUS = 6.35e6  # Metres.
_GREATEST_EARTH_RADIUS = 6.39e6  # Metres.
_HIGHEST_PEAK = 30_000  # No true elevation is greater, in metres or in feet.

_TALLEST_VEGETATION = 150  # Metres. If it seems taller, the coordinates are in a smaller unit.
_TALLEST_IN_CENTIMETRES = 3000  # If it seems taller still, that unit is the millimetre.

_COARSE_STEP = 0.03  # Metres. Coordinates that are rounded to this spoil the diameters.
_TOO_COARSE_STEP = 0.2  # Metres. A cloud that is rounded to this is refused.
_WIDEST_VOXEL_FOR_STEMS = 0.06  # Metres. The middles of wider voxels give diameters that are too small.
_FEWEST_GAPS = 4  # It takes this many gaps between a coordinate's values to show that it is rounded.

_DENSITY_FOR_STEMS = 100  # Points per square metre. A sparser scan shows no stems, so rounding harms it less.
_DENSITY_FOR_CROWNS = 2  # Points per square metre. In a sparser scan, only the larger crowns are told apart.

# The lead that `likeliest_up` gives another direction over Z up.
_LEAD_FOR_A_NOTE = 0.5
_LEAD_FOR_A_REFUSAL = 1


def check_plausible(xyz: Sequence[Column], units: tuple[float, float], count: int | None = None) -> list[str]:
    """Raises for a cloud that can't be right, and returns notes on one that may not be.

    `count` is the cloud's size, if these points are only a sample of it.
    """
    sample = _sample_of(xyz)
    if sample.shape[1] < _FEWEST_POINTS:
        return []
    low, high = _robust_bounds(sample)
    _refuse_degrees(low, high)
    if abs(low[2]) > _HIGHEST_PEAK and lies_on_the_globe(sample):
        raise InputError(GEOCENTRIC)

    margin = (high - low) / 4
    is_inside = ((sample >= (low - margin)[:, None]) & (sample <= (high + margin)[:, None])).all(axis=0)
    inside = sample.compress(is_inside, axis=1)
    horizontal, vertical = units
    metres = (inside - inside.min(axis=1, keepdims=True)) * np.array([[horizontal], [horizontal], [vertical]])

    floor = FloorGrid.of(metres)
    _check_scale(floor)
    density = int(count or len(xyz[0])) / _covered_area(metres)
    return [
        *_check_rounding(metres, shows_stems=density >= _DENSITY_FOR_STEMS),
        *_check_axes(metres, floor),
        *_density_notes(density),
    ]


def check_degrees(xyz: Sequence[Column]) -> None:
    """Raises if X and Y look like longitude and latitude: they are small, and span far less than Z does."""
    sample = _sample_of(xyz)
    if sample.shape[1] >= _FEWEST_POINTS:
        _refuse_degrees(*_robust_bounds(sample))


def _refuse_degrees(low: Array, high: Array) -> None:
    spans = high - low
    could_be_angles = np.abs([low[:2], high[:2]]).max() <= 360
    is_narrow = 0 < spans[:2].max() < min(_WIDEST_IN_DEGREES, spans[2] / 100)
    if could_be_angles and is_narrow:
        raise InputError(f"{IN_DEGREES} {_OVERRULE}")


def lies_on_the_globe(sample: Array) -> bool:
    """Whether the sample's middle is the Earth's radius away from the origin, as in geocentric coordinates."""
    if sample.size == 0:
        return False
    radius = np.linalg.norm(np.median(sample, axis=1))
    return bool(_LEAST_EARTH_RADIUS < radius < _GREATEST_EARTH_RADIUS)


def _sample_of(xyz: Sequence[Column]) -> Array:
    stride = len(xyz[0]) // _SAMPLE_SIZE + 1
    sample = np.stack([column[::stride] for column in xyz])
    return sample.compress((np.abs(sample) < _LARGEST_COORDINATE).all(axis=0), axis=1)


def _robust_bounds(sample: Array) -> Array:
    """The low and the high corner of the sample, which a few strays don't move."""
    return np.percentile(np.sort(sample), [0.5, 99.5], axis=1)  # NumPy sorts faster than it partitions.


def _check_scale(floor: FloorGrid) -> None:
    height = floor.vegetation_height
    # In cells that are wider than this height, a mountain's slope could account for it.
    if height > max(_TALLEST_VEGETATION, floor.side):
        unit = "millimetres" if height > _TALLEST_IN_CENTIMETRES else "millimetres or centimetres"
        raise InputError(
            f"The vegetation stands {height:,.0f} m tall, so the coordinates look like {unit}. Give the metres per "
            f"unit, as in cloud.horizontal_unit=0.001, or scale the cloud with filters.transformation. {_OVERRULE}"
        )


def _covered_area(metres: Metres) -> float:
    """The square metres that the sample covers, counted in cells just wide enough for few to be empty by chance."""
    most_cells = metres.shape[1] / 4
    side = 1.0
    while True:
        x, y = np.floor(metres[:2] / side)
        cell_count = 1 + np.count_nonzero(np.diff(np.sort(x + 2**26 * y)))
        if cell_count <= most_cells:
            return float(cell_count * side**2)
        side *= 1.5


def _density_notes(density: float) -> list[str]:
    if density >= _DENSITY_FOR_CROWNS:
        return []
    return [
        f"The scan has {density:.1f} points/m², which is too sparse to count on: only the larger crowns are told "
        "apart, and many trees are missed. Heights and cover hold better. Counting trees takes 5 points/m² or more."
    ]


def _check_axes(metres: Metres, floor: FloorGrid) -> list[str]:
    """Raises if the cloud is surely tipped over, and returns a note if it may be."""
    up, lead = likeliest_up(metres, floor)
    cure = f'Turn it with filters.transformation and the matrix "{TURNS[up].matrix}". {_OVERRULE}'
    if lead > _LEAD_FOR_A_REFUSAL:
        raise InputError(f"By its ground and its stems, the cloud seems to have {up}, and Z must be up. {cure}")
    if lead > _LEAD_FOR_A_NOTE:
        return [f"Look at the cloud from the side: it may have {up}, and Z must be up. {cure}"]
    return []


def _check_rounding(metres: Metres, shows_stems: bool) -> list[str]:
    """Raises if the coordinates are rounded far too coarsely, and returns a note if it only spoils the diameters."""
    x_step, y_step, z_step = (_lattice_step(coordinate) for coordinate in metres)
    step = max(x_step, y_step)
    finding = f"The coordinates come in steps of {step:.2g} m, too coarse to measure stems."
    if min(x_step, y_step, z_step) >= max(step / 2, _COARSE_STEP):  # The points are the middles of voxels.
        if step >= (_WIDEST_VOXEL_FOR_STEMS if shows_stems else _TOO_COARSE_STEP):
            raise InputError(f"{finding} {_VOXEL_CURE} {_OVERRULE}")
        return []
    if step < _COARSE_STEP or not shows_stems:
        return []
    if step >= _TOO_COARSE_STEP:
        raise InputError(f"{finding} {_FLOAT_CURE} {_OVERRULE}")
    return [f"{finding} {_FLOAT_CURE}"]


def _lattice_step(values: Array) -> float:
    """The spacing of the lattice that the values lie on, or 0 if they lie on none."""
    gaps = np.diff(np.unique(np.round(values, 4)))
    if len(gaps) < _FEWEST_GAPS:
        return 0.0
    step = float(np.median(gaps[gaps < 1.5 * gaps.min()]))
    # Only short gaps are tested, as the step's own error adds up over a long one.
    multiples = gaps[gaps < 5 * step] / step
    are_whole = (abs(multiples - np.rint(multiples)) < 0.1).all()
    return step if len(multiples) >= _FEWEST_GAPS and are_whole else 0.0
