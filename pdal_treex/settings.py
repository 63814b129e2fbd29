"""Every setting with its default, and the presets. Lengths are in metres, whatever the file's units.

A setting is declared as `option(default, help text, least value, greatest value)`.
"""

from __future__ import annotations

import operator
from collections.abc import Iterator, Mapping
from dataclasses import Field, dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

from .errors import SettingError, suggestion
from .options import Numbers, Place, option

NOISE_CLASSES = (7, 18)  # LAS's low and high noise.
ENGINES = ("native", "library")

# These declare settings that only some methods read. Naming one under another method earns a note.
_of_cloth = partial(option, needs={"terrain.method": ("cloth",)})
_of_ground_filters = partial(option, needs={"terrain.method": ("cloth", "planes", "flat")})
_of_ground_points = partial(option, needs={"terrain.method": ("cloth", "class2")})
_of_rasters = partial(option, needs={"terrain.method": ("cloth", "planes", "class2")})
_of_traces = partial(option, needs={"stems.method": ("traces",)})
_of_clusters = partial(option, needs={"stems.method": ("clusters",)})
_of_ransac = partial(option, needs={"stems.method": ("clusters",), "stems.circle_fit": ("ransac",)})
_of_ellipses = partial(option, needs={"stems.method": ("clusters",), "stems.ellipses": (True,)})
_of_regions = partial(option, needs={"crowns.method": ("regions",)})


@dataclass(frozen=True)
class CloudSettings:
    horizontal_unit: float | None = option(
        None, "The unit of X and Y in metres: 0.3048 for feet. With null, it is read from the file.", 1e-4, 1e3
    )
    vertical_unit: float | None = option(
        None, "The unit of Z in metres. With null, it is read from the file, or else is that of X and Y.", 1e-4, 1e3
    )
    grid_origin: tuple[float, float, float] | None = option(
        None, "The origin of all grids of voxels and cells, in the file's coordinates. With null, it is 0, 0, 0."
    )
    ignored_classes: Numbers = option(
        (6, 7, 9, 13, 14, 15, 16, 17, 18), "Points of these classes are ignored, as are withheld points.", 0, 255
    )
    checks: bool = option(
        True,
        "Refuse a cloud that seems mis-scaled, tipped over, offset or too large, or whose stems tls or uls misses.",
    )


@dataclass(frozen=True)
class TerrainSettings:
    method: str = option(
        "cloth",
        "How the ground is found: by a cloth, by growing it from low points, from class 2, or as Z = 0.",
        choices=("cloth", "planes", "class2", "flat"),
    )
    cloth_resolution: float = _of_cloth(
        0.5, "The distance between the nodes of the cloth that is laid on the ground.", 0.001, 10
    )
    cloth_rigidness: int = _of_cloth(2, "How stiff the cloth is: 1 for steep ground, 3 for flat.", 1, 3)
    cloth_iterations: int = _of_cloth(500, "The most steps for which the cloth falls.", 1, 10000)
    steep_slopes: bool = _of_cloth(False, "Press the fallen cloth onto steep slopes.")
    ground_threshold: float = _of_ground_filters(
        0.5, "Points within this distance of the ground's surface count as terrain.", 0.001, 5
    )
    voxel_size: float = _of_ground_points(
        0.05, "The terrain points are thinned to one in each cube of this size.", 0.001, 10
    )
    resolution: float = _of_rasters(0.25, "The least distance between the nodes of the terrain's raster.", 0.001, 10)
    neighbours: int = _of_rasters(
        400, "From how many terrain points each node of the raster is interpolated.", 1, 10000
    )
    power: float = _of_ground_points(
        1.0, "A terrain point's weight in the raster falls with this power of its distance.", 0, 8
    )
    engine: str = _of_ground_points(
        "native", "What computes the cloth and the raster: our own code, or CSF and SciPy.", choices=ENGINES
    )
    raster: str | None = option(None, "A raster of the ground's elevation. If it is given, terrain.method isn't used.")


@dataclass(frozen=True)
class StemSettings:
    method: str = option(
        "clusters",
        "How trees are found: by the paper's clusters, or by auto's traces and votes.",
        choices=("clusters", "traces"),
    )
    min_height: float = option(1.0, "The height above the ground from which stems are sought.", 0, 50)
    max_height: float = option(4.0, "The height above the ground up to which stems are sought.", 0.1, 100)
    min_diameter: float = option(0.02, "The diameter of the thinnest stem that counts as a tree.", 0.002, 5)
    max_diameter: float = option(1.0, "The diameter of the thickest stem that counts as a tree.", 0.02, 12)
    min_extent: float | None = option(1.5, "A stem must be seen over at least this length.", 0, 50)
    min_tree_height: float = _of_traces(3.0, "The height of the lowest tree that counts.", 0, 50)
    splitting: float = _of_traces(
        0.0, "Raise it if several trees come out as one, and lower it if one comes out as several.", -1, 1
    )
    breast_height: float = option(1.3, "The height at which the DBH is measured. In America it is 1.37.", 0.5, 3)
    known_tolerance: float = option(
        0.75, "A stem within this distance of a listed tree is taken for that tree, unless another fits better.", 0, 10
    )
    sheet_centre: Place | None = option(
        None, "The place from which a field sheet's bearings and distances were measured."
    )
    shift_sheet: bool = option(True, "Shift and turn the places on a field sheet so that they fit the scan.")
    fixed_thresholds: bool = _of_clusters(
        False, "Don't adapt the thresholds to a sparse scan. The paper keeps them fixed."
    )
    voxel_size: float = _of_clusters(
        0.015, "Before stems are sought, the points are thinned to one in each cube of this size.", 0.001, 0.5
    )
    eps_2d: float = _of_clusters(
        0.025, "When stems are clustered in plan, points this near each other are neighbours.", 0.001, 2
    )
    min_points_2d: int = _of_clusters(
        90, "When stems are clustered in plan, a core point needs this many neighbours.", 1, 1e6
    )
    eps_3d: float = _of_clusters(
        0.1, "When clusters are split in space, points this near each other are neighbours.", 0.001, 5
    )
    min_points_3d: int = _of_clusters(
        15, "When clusters are split in space, a core point needs this many neighbours.", 1, 1e6
    )
    min_cluster_points: int | None = _of_clusters(300, "A cluster with fewer points is no stem.", 0, 1e7)
    min_intensity: float | None = _of_clusters(
        6000.0, "A fifth of a stem's points must reach this intensity, on a scale up to 65535.", 0, 65535
    )
    min_explained_variance: float | None = _of_clusters(
        None, "This share of a cluster's variance must lie along its main axis.", 0, 1
    )
    max_inclination: float | None = _of_clusters(
        None, "A cluster whose main axis leans by more degrees is no stem.", 0, 90
    )
    layers: int = _of_clusters(15, "The number of level layers of a stem in which circles are fitted.", 1, 200)
    layer_start: float = _of_clusters(1.0, "The height above the ground of the bottom of a stem's lowest layer.", 0, 50)
    layer_height: float = _of_clusters(0.225, "The thickness of each layer in which a circle is fitted.", 0.01, 10)
    layer_overlap: float = _of_clusters(0.025, "How far each layer of a stem overlaps the next.", 0, 10)
    circle_fit: str = _of_clusters(
        "ransac",
        "How circles are fitted to a stem: by random draws, or by gradient descent.",
        choices=("ransac", "gradient"),
    )
    ransac_iterations: int = _of_ransac(1000, "How many random circles are tried in each layer of a stem.", 1, 1e5)
    bandwidth: float = _of_clusters(
        0.01, "How far a point may lie off a circle and still add to its score.", 0.001, 0.5
    )
    min_circle_score: float = _of_clusters(
        100.0, "A circle with a lower score is dropped. The score rises with the points on it.", 0, 1e7
    )
    min_circle_points: int = _of_clusters(15, "A layer of a stem with fewer points gets no circle.", 3, 1e6)
    min_completeness: float | None = _of_clusters(0.3, "This share of a circle's outline must have points.", 0, 1)
    refine: bool = _of_clusters(False, "Fit each circle again, on the unthinned points round it.")
    ellipses: bool = _of_clusters(False, "Fit ellipses to a stem whose circles fail.")
    min_axis_ratio: float = _of_ellipses(0.6, "The least ratio of an ellipse's short axis to its long one.", 0, 1)
    sample_layers: int = _of_clusters(6, "How many of a stem's circles must agree with each other.", 1, 200)
    max_diameter_spread: float | None = _of_clusters(
        0.04, "A stem's circles agree if their diameters have at most this standard deviation.", 0, 5
    )
    max_centre_spread: float | None = _of_clusters(
        None, "A stem's circles agree if their centres have at most this standard deviation.", 0, 5
    )
    outline_buffer: float = _of_clusters(
        0.03, "The stem's outline is fitted to the points within this distance of its circle.", 0.001, 1
    )
    max_outline_range: float = _of_clusters(
        0.3, "If an outline's radii differ by more than this, the circle gives the diameter instead.", 0, 5
    )
    seed_height: float = _of_clusters(
        0.6, "A tree is seeded with the points in a cylinder at breast height. This is its length.", 0.01, 5
    )
    seed_diameter_factor: float = _of_clusters(
        1.05, "The diameter of the cylinder that seeds a tree, as a multiple of the DBH.", 0.1, 10
    )
    min_seed_diameter: float = _of_clusters(0.05, "The least diameter of the cylinder that seeds a tree.", 0.001, 5)
    engine: str = _of_clusters(
        "native", "What computes clusters and outlines: our own code, or scikit-learn and pyGAM.", choices=ENGINES
    )


@dataclass(frozen=True)
class CrownSettings:
    method: str = option(
        "regions",
        "How crowns are grown: by the paper's region growing, or by auto's cheapest paths.",
        choices=("regions", "paths"),
    )
    voxel_size: float = option(
        0.05, "Crowns grow on one point in each cube of this size. It is also the first search radius.", 0.005, 1
    )
    min_height: float = option(0.5, "When crowns are grown, points below this height count as terrain.", 0, 10)
    max_radius: float = option(0.5, "The widest gap that a crown grows across.", 0.005, 5)
    z_scale: float = _of_regions(
        2.0, "Heights are divided by this while crowns grow, which favours upward growth.", 0.1, 20
    )
    radius_schedule: str = _of_regions(
        "step",
        "Whether a crown's search radius changes by one voxel, or doubles and halves.",
        choices=("step", "double"),
    )
    min_point_ratio: float = _of_regions(
        0.002, "The search radius widens if a round labels less than this share of the unlabelled points.", 0, 1
    )
    min_tree_ratio: float = _of_regions(
        0.3, "The search radius widens if less than this share of the trees grow in a round.", 0, 1
    )
    shrink_after: int = _of_regions(10, "The search radius narrows after this many rounds without widening.", 1, 1e5)
    max_iterations: int = _of_regions(500, "The most rounds for which crowns grow.", 0, 1e5)
    terrain_reach: float = _of_regions(
        0.8, "Terrain points may join a tree until the search radii of all rounds add up to this.", 0, 100
    )


@dataclass(frozen=True)
class ModelFile:
    """A user's trained model: where it lies, and the hash of its contents."""

    path: Path
    sha256: str


@dataclass(frozen=True)
class Settings:
    """All settings of one run, in their groups."""

    preset: str = "tls"
    cloud: CloudSettings = CloudSettings()
    terrain: TerrainSettings = TerrainSettings()
    stems: StemSettings = StemSettings()
    crowns: CrownSettings = CrownSettings()
    given: tuple[str, ...] = ()  # The names of the settings that the user gave.
    model: ModelFile | None = None  # The user's own model, in place of the shipped one.

    def flat(self) -> dict[str, Any]:
        """The value of each setting by its full name, such as "stems.max_diameter"."""
        values = {}
        for name in FIELDS:
            group_name, field_name = name.split(".")
            values[name] = getattr(getattr(self, group_name), field_name)
        return values


GROUPS = ("cloud", "terrain", "stems", "crowns")
# The declaration of each setting, by its full name.
FIELDS: dict[str, Field[Any]] = {
    f"{group}.{field.name}": field for group in GROUPS for field in fields(getattr(Settings, group))
}
DEFAULT_PRESET = "auto"
PRESETS = {
    "auto": Settings(
        "auto",
        terrain=TerrainSettings(method="planes", ground_threshold=0.15, neighbours=16),
        stems=StemSettings(method="traces", min_height=0.3, max_height=8.0, max_diameter=10.0, min_extent=1.0),
        crowns=CrownSettings(method="paths", min_height=0.15, max_radius=1.5),
    ),
    "tls": Settings("tls"),
    "uls": Settings(
        "uls",
        stems=StemSettings(
            max_height=5.0,
            eps_2d=0.07,
            min_points_2d=15,
            eps_3d=0.3,
            min_points_3d=1,
            min_cluster_points=20,
            layers=4,
            layer_height=1.4,
            layer_overlap=0.4,
            bandwidth=0.03,
            min_circle_score=5.0,
            min_circle_points=3,
            sample_layers=2,
            max_diameter_spread=0.1,
        ),
    ),
    "original": Settings(
        "original",
        stems=StemSettings(
            max_height=3.0,
            fixed_thresholds=True,
            layers=14,
            layer_height=0.15,
            circle_fit="gradient",
            refine=True,
            ellipses=True,
            min_completeness=None,
            max_diameter_spread=0.0185,
        ),
    ),
}

# Settings whose values must be in order.
_ORDERED = (
    ("stems.min_height", "less than", "stems.max_height"),
    ("stems.min_diameter", "less than", "stems.max_diameter"),
    ("stems.layer_overlap", "less than", "stems.layer_height"),
    ("stems.sample_layers", "at most", "stems.layers"),
    ("crowns.voxel_size", "at most", "crowns.max_radius"),
)
_RELATIONS = {"less than": operator.lt, "at most": operator.le}


def resolve(preset: str, overrides: Mapping[str, Any] | None = None, model: ModelFile | None = None) -> Settings:
    """Returns a preset with overrides, such as {"stems.max_diameter": 1.5} or {"stems": {"max_diameter": 1.5}}."""
    if not isinstance(preset, str) or preset not in PRESETS:
        raise SettingError(f"There is no preset {preset!r}. {suggestion(str(preset), PRESETS)}")
    if not isinstance(overrides, Mapping | None):
        raise SettingError(f'Settings must be a dictionary such as {{"stems.max_diameter": 1.5}}, not {overrides!r}.')
    settings = replace(PRESETS[preset], model=model)
    for name, raw_value in _flattened(overrides or {}):
        settings = _with_override(settings, name, raw_value)
    _check_order(settings)
    return settings


def ignored_settings(settings: Settings) -> list[str]:
    """Returns a note for each setting that the user named and the chosen method doesn't read."""
    values = settings.flat()
    notes = []
    for name in dict.fromkeys(settings.given):
        for other_name, needed_values in FIELDS[name].metadata["option"].needs:
            if values[other_name] not in needed_values:
                current = str(values[other_name]).lower()
                needed = " or ".join(map(str, needed_values)).lower()
                notes.append(
                    f"{name} has no effect while {other_name} is {current}. Leave it out, or choose a preset or "
                    f"setting that makes {other_name} {needed}."
                )
                break
    if settings.model and settings.stems.method == "clusters" and settings.crowns.method == "regions":
        notes.append(f"The model has no effect with the {settings.preset} preset. Leave it out, or choose auto.")
    return notes


def _flattened(overrides: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yields each override with its full name, whether or not it was nested in its group."""
    for name, value in overrides.items():
        if name in GROUPS and isinstance(value, Mapping):
            for field_name, field_value in value.items():
                yield f"{name}.{field_name}", field_value
        else:
            yield str(name), value


def _with_override(settings: Settings, name: str, raw_value: Any) -> Settings:
    if name not in FIELDS:
        # The user may have left out the group, or named the wrong one.
        ending = "." + name.split(".")[-1]
        namesakes = [known for known in FIELDS if known.endswith(ending)]
        raise SettingError(f"There is no setting '{name}'. {suggestion(name, namesakes or FIELDS)}")
    field = FIELDS[name]
    value = field.metadata["option"].read(name, field.type, raw_value)
    group_name = name.split(".")[0]
    group = replace(getattr(settings, group_name), **{field.name: value})
    return replace(settings, **{group_name: group}, given=(*settings.given, name))


def _check_order(settings: Settings) -> None:
    values = settings.flat()
    for lower, relation, upper in _ORDERED:
        if not _RELATIONS[relation](values[lower], values[upper]):
            raise SettingError(f"{lower} ({values[lower]:g}) must be {relation} {upper} ({values[upper]:g}).")
