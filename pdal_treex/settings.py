"""Every setting with its default, and the presets. Lengths are in metres, whatever the file's units."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import Field, dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

from .errors import SettingError, suggestion
from .options import Numbers, Place, option

NOISE_CLASSES = (7, 18)
ENGINES = ("native", "library")
# Options that only some methods read.
_of_cloth = partial(option, needs=(("terrain.method", ("cloth",)),))
_of_ground_filters = partial(option, needs=(("terrain.method", ("cloth", "planes", "flat")),))
_of_ground_points = partial(option, needs=(("terrain.method", ("cloth", "class2")),))
_of_rasters = partial(option, needs=(("terrain.method", ("cloth", "planes", "class2")),))
_of_traces = partial(option, needs=(("stems.method", ("traces",)),))
_of_clusters = partial(option, needs=(("stems.method", ("clusters",)),))
_of_ransac = partial(option, needs=(("stems.method", ("clusters",)), ("stems.circle_fit", ("ransac",))))
_of_ellipses = partial(option, needs=(("stems.method", ("clusters",)), ("stems.ellipses", (True,))))
_of_regions = partial(option, needs=(("crowns.method", ("regions",)),))


@dataclass(frozen=True)
class CloudSettings:
    horizontal_unit: float | None = option(None, "Metres per unit of X and Y; null asks the file.", 1e-4, 1e3)
    vertical_unit: float | None = option(None, "Metres per unit of Z; null asks the file, then follows X.", 1e-4, 1e3)
    grid_origin: tuple[float, float, float] | None = option(
        None, "Where all grids start, in the file's coordinates; null takes their 0."
    )
    ignored_classes: Numbers = option(
        (6, 7, 9, 13, 14, 15, 16, 17, 18), "Points of these classes take no part, nor do withheld ones.", 0, 255
    )
    checks: bool = option(True, "Refuse clouds that look mis-scaled, tipped over or too large for the memory.")


@dataclass(frozen=True)
class TerrainSettings:
    method: str = option("cloth", "How the ground is found.", choices=("cloth", "planes", "class2", "flat"))
    cloth_resolution: float = _of_cloth(0.5, "Distance between the cloth's nodes.", 0.001, 10)
    cloth_rigidness: int = _of_cloth(2, "Stiffness of the cloth.", 1, 3)
    cloth_iterations: int = _of_cloth(500, "Most steps of the cloth simulation.", 1, 10000)
    steep_slopes: bool = _of_cloth(False, "Lay the cloth onto steep slopes afterwards.")
    ground_threshold: float = _of_ground_filters(
        0.5, "Points this near the cloth, or the surface, are terrain.", 0.001, 5
    )
    voxel_size: float = _of_ground_points(0.05, "Thinning of the terrain points.", 0.001, 10)
    resolution: float = _of_rasters(0.25, "Least distance between the raster's nodes.", 0.001, 10)
    neighbours: int = _of_rasters(400, "Terrain points that make one raster node.", 1, 10000)
    power: float = _of_ground_points(1.0, "Power of the inverse-distance weights.", 0, 8)
    engine: str = _of_ground_points("native", "Our own code, or the CSF package and SciPy.", choices=ENGINES)
    raster: str | None = option(None, "A raster of the ground's Z, which takes the place of any method.")


@dataclass(frozen=True)
class StemSettings:
    method: str = option("clusters", "How stems are found.", choices=("clusters", "traces"))
    min_height: float = option(1.0, "Bottom of the layer in which stems are sought.", 0, 50)
    max_height: float = option(4.0, "Top of that layer.", 0.1, 100)
    min_diameter: float = option(0.02, "Thinnest stem.", 0.002, 5)
    max_diameter: float = option(1.0, "Thickest stem.", 0.02, 12)
    min_extent: float | None = option(1.5, "Least vertical extent of a candidate.", 0, 50)
    min_tree_height: float = _of_traces(3.0, "A tree must reach this height.", 0, 50)
    splitting: float = _of_traces(0.0, "Above 0 crowns split into trees more readily, and below 0 less.", -1, 1)
    breast_height: float = option(1.3, "Where the DBH is measured; 1.37 in America.", 0.5, 3)
    known_tolerance: float = option(0.75, "A stem this near a known position is that tree, if none fits better.", 0, 10)
    sheet_centre: Place | None = option(None, "Where a sheet's bearings and distances start.")
    shift_sheet: bool = option(True, "Shift and turn a sheet until it fits the scan.")
    voxel_size: float = _of_clusters(0.015, "Thinning of the layer.", 0.001, 0.5)
    eps_2d: float = _of_clusters(0.025, "DBSCAN radius in plan.", 0.001, 2)
    min_points_2d: int = _of_clusters(90, "DBSCAN neighbours in plan.", 1, 1e6)
    eps_3d: float = _of_clusters(0.1, "DBSCAN radius in space.", 0.001, 5)
    min_points_3d: int = _of_clusters(15, "DBSCAN neighbours in space.", 1, 1e6)
    min_cluster_points: int | None = _of_clusters(300, "Fewest points in a cluster.", 0, 1e7)
    min_intensity: float | None = _of_clusters(6000.0, "Least 80th percentile of intensity, out of 65535.", 0, 65535)
    min_explained_variance: float | None = _of_clusters(None, "Least share of variance on the main axis.", 0, 1)
    max_inclination: float | None = _of_clusters(None, "Most degrees between the main axis and the vertical.", 0, 90)
    layers: int = _of_clusters(15, "Number of layers that get a circle.", 1, 200)
    layer_start: float = _of_clusters(1.0, "Bottom of the first of them.", 0, 50)
    layer_height: float = _of_clusters(0.225, "Height of each.", 0.01, 10)
    layer_overlap: float = _of_clusters(0.025, "Overlap between neighbours.", 0, 10)
    circle_fit: str = _of_clusters("ransac", "How circles are fitted.", choices=("ransac", "gradient"))
    ransac_iterations: int = _of_ransac(1000, "Draws per layer.", 1, 1e5)
    bandwidth: float = _of_clusters(0.01, "Width of the score's kernel, and tolerance round a circle.", 0.001, 0.5)
    min_circle_score: float = _of_clusters(100.0, "Least score of a circle.", 0, 1e7)
    min_circle_points: int = _of_clusters(15, "Fewest points in a layer for a fit.", 3, 1e6)
    min_completeness: float | None = _of_clusters(0.3, "Least share of a circle that has points.", 0, 1)
    refine: bool = _of_clusters(False, "Fit again on the unthinned points round the first circle.")
    ellipses: bool = _of_clusters(False, "Try ellipses where circles fail.")
    min_axis_ratio: float = _of_ellipses(0.6, "Least ratio of an ellipse's minor to its major axis.", 0, 1)
    sample_layers: int = _of_clusters(6, "Layers over which the spreads are taken.", 1, 200)
    max_diameter_spread: float | None = _of_clusters(0.04, "Most standard deviation of their diameters.", 0, 5)
    max_centre_spread: float | None = _of_clusters(None, "Most standard deviation of their centres.", 0, 5)
    outline_buffer: float = _of_clusters(0.03, "Points this near a circle make the outline.", 0.001, 1)
    max_outline_range: float = _of_clusters(0.3, "Most difference between an outline's radii.", 0, 5)
    seed_height: float = _of_clusters(0.6, "Height of the seed cylinder round breast height.", 0.01, 5)
    seed_diameter_factor: float = _of_clusters(1.05, "Its diameter, as a multiple of the DBH.", 0.1, 10)
    min_seed_diameter: float = _of_clusters(0.05, "Its least diameter.", 0.001, 5)
    engine: str = _of_clusters("native", "Our own code, or scikit-learn and pyGAM.", choices=ENGINES)


@dataclass(frozen=True)
class CrownSettings:
    method: str = option("regions", "How crowns are grown.", choices=("regions", "paths"))
    voxel_size: float = option(0.05, "Thinning before growing, and the first search radius.", 0.005, 1)
    min_height: float = option(0.5, "Points below this height count as terrain.", 0, 10)
    max_radius: float = option(0.5, "Widest gap that a tree grows across.", 0.005, 5)
    z_scale: float = _of_regions(2.0, "Z is divided by this, which favours upward growth.", 0.1, 20)
    radius_schedule: str = _of_regions("step", "How the search radius changes.", choices=("step", "double"))
    min_point_ratio: float = _of_regions(0.002, "Widen when a smaller share of the open points was gained.", 0, 1)
    min_tree_ratio: float = _of_regions(0.3, "Widen when a smaller share of the trees grew.", 0, 1)
    shrink_after: int = _of_regions(10, "Narrow after this many iterations without widening.", 1, 1e5)
    max_iterations: int = _of_regions(500, "Most iterations.", 0, 1e5)
    terrain_reach: float = _of_regions(0.8, "Terrain joins a tree only within this summed search radius.", 0, 100)


@dataclass(frozen=True)
class ModelFile:
    path: Path
    sha256: str


@dataclass(frozen=True)
class Settings:
    preset: str = "tls"
    cloud: CloudSettings = CloudSettings()
    terrain: TerrainSettings = TerrainSettings()
    stems: StemSettings = StemSettings()
    crowns: CrownSettings = CrownSettings()
    given: tuple[str, ...] = ()  # The settings that the user named.
    model: ModelFile | None = None  # The user's own, in place of the shipped one.

    def flat(self) -> dict[str, Any]:
        return {name: getattr(getattr(self, name.split(".")[0]), field.name) for name, field in FIELDS.items()}


GROUPS = ("cloud", "terrain", "stems", "crowns")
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

# Pairs of settings in which the first may not exceed the second; True where it may not equal it either.
_ORDERED = (
    ("stems.min_height", "stems.max_height", True),
    ("stems.min_diameter", "stems.max_diameter", True),
    ("stems.layer_overlap", "stems.layer_height", True),
    ("stems.sample_layers", "stems.layers", False),
    ("crowns.voxel_size", "crowns.max_radius", False),
)


def resolve(preset: str, overrides: Mapping[str, Any] | None = None, model: ModelFile | None = None) -> Settings:
    """A preset with overrides such as {"stems.max_diameter": 1.5} or {"stems": {"max_diameter": 1.5}}."""
    if not isinstance(preset, str) or preset not in PRESETS:
        raise SettingError(f"There is no preset {preset!r}. {suggestion(str(preset), PRESETS)}")
    if not isinstance(overrides, Mapping | None):
        raise SettingError(f'Settings must be a dictionary such as {{"stems.max_diameter": 1.5}}, not {overrides!r}.')
    settings = replace(PRESETS[preset], model=model)
    for name, given in _flattened(overrides or {}):
        if name not in FIELDS:
            same_ending = [known for known in FIELDS if known.endswith("." + name.split(".")[-1])]
            raise SettingError(f"There is no setting '{name}'. {suggestion(name, same_ending or FIELDS)}")
        group, field = name.split(".")[0], FIELDS[name]
        value = field.metadata["option"].read(name, field.type, given)
        changed: dict[str, Any] = {group: replace(getattr(settings, group), **{field.name: value})}
        settings = replace(settings, **changed, given=(*settings.given, name))
    values = settings.flat()
    for lower, upper, strictly in _ORDERED:
        if values[lower] > values[upper] or (strictly and values[lower] == values[upper]):
            relation = "less than" if strictly else "at most"
            raise SettingError(f"{lower} ({values[lower]:g}) must be {relation} {upper} ({values[upper]:g}).")
    return settings


def ignored_settings(settings: Settings) -> list[str]:
    """A note for each setting that the user named and the chosen method doesn't read."""
    values, notes = settings.flat(), []
    for name in dict.fromkeys(settings.given):
        for other, allowed in FIELDS[name].metadata["option"].needs:
            if values[other] not in allowed:
                now, needed = str(values[other]).lower(), " or ".join(map(str, allowed)).lower()
                notes.append(
                    f"{name} has no effect while {other} is {now}. Leave it out, or choose a preset or setting that "
                    f"makes {other} {needed}."
                )
                break
    if settings.model and (settings.stems.method, settings.crowns.method) == ("clusters", "regions"):
        notes.append(f"The model has no effect with the {settings.preset} preset. Leave it out, or choose auto.")
    return notes


def _flattened(overrides: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in overrides.items():
        if name in GROUPS and isinstance(value, Mapping):
            yield from ((f"{name}.{inner}", given) for inner, given in value.items())
        else:
            yield str(name), value
