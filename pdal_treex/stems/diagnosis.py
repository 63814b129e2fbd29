"""Says how stem detection went, and what to do when it went badly."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from ..cloud.intensity import IntensityScale
from ..cloud.patch import Patch
from ..settings import Settings
from .detection import Detection

_AIRBORNE_DENSITY = 60  # Points per square metre. Stems need several times this.
# With less than this share of its stem layer in clusters, a preset misses most stems.
_LEAST_CLUSTERED = 0.33
_LEAST_CLUSTERED_BY_ULS = 0.26  # The layer of a UAV scan holds more foliage.


@dataclass
class Diagnosis:
    """Counts from stem detection, summed over the patches, views or tiles of a run."""

    points: float = 0
    area: float = 0  # Square metres that hold points.
    layer_points: float = 0
    clustered_points: float = 0
    candidates: int = 0
    removed: Counter[str] = field(default_factory=Counter)  # How many candidates each step removed.
    intensity_ignored: bool = False
    # For each clear stem that a limit dropped: the setting's name, and x and y in the file's coordinates.
    limited: list[tuple[str, float, float]] = field(default_factory=list)

    def add_patch(self, patch: Patch, found: Detection) -> None:
        self.points += len(patch)
        self.area += len(patch.footprint(1.0))
        self.layer_points += found.layer_points
        self.clustered_points += found.layer_points * found.clustered_share
        self.candidates += len(found.log.sizes)
        self.removed.update(found.log.removed)
        self.intensity_ignored |= found.intensity_ignored
        for setting, xy in found.limited.items():
            self.limited += [(setting, x, y) for x, y in patch.to_file(xy).tolist()]

    def add(self, other: Diagnosis) -> None:
        self.points += other.points
        self.area += other.area
        self.layer_points += other.layer_points
        self.clustered_points += other.clustered_points
        self.candidates += other.candidates
        self.removed.update(other.removed)
        self.intensity_ignored |= other.intensity_ignored
        self.limited += other.limited

    def summary(self, stems: int, scale: IntensityScale, settings: Settings) -> dict[str, Any]:
        """The entries for a run's summary. `stems` is how many were found."""
        if settings.stems.method == "traces" or settings.stems.min_intensity is None:
            intensity = "not used"
        elif self.intensity_ignored or not scale.usable:
            intensity = f"{scale.name}; filter skipped"
        else:
            intensity = scale.name
        return {
            "stems": stems,
            "candidates": self.candidates,
            "removed": dict(self.removed),
            "intensity": intensity,
        }

    def notes(self, stems: int, scale: IntensityScale, settings: Settings) -> list[str]:
        """What the user should know about the detection. `stems` is how many were found."""
        if self.points == 0:
            return ["No stems: the cloud has no usable points, so there were 0 candidates for the filters to remove."]
        by_clusters = settings.stems.method == "clusters"
        notes = []
        if self.intensity_ignored:
            notes.append(
                f"Intensity, read as {scale.name}, would have removed nearly all stems, so its filter was skipped."
            )
        if stems == 0:
            removed = ", ".join(f"{step} removed {count}" for step, count in self.removed.items())
            sought = "stems" if by_clusters else "stems or crowns"
            notes.append(f"No {sought} among {self.candidates} candidates: {removed}.")
        notes += self._notes_on_limits(stems, settings)
        if by_clusters:
            notes += self._notes_on_density(stems, settings)
        return notes

    def _notes_on_limits(self, stems: int, settings: Settings) -> list[str]:
        dropped_by: dict[str, list[tuple[float, float]]] = {}
        for setting, x, y in self.limited:
            dropped_by.setdefault(setting, []).append((x, y))

        notes = []
        for setting, places in dropped_by.items():
            if setting == "min_tree_height" and len(places) <= max(stems, 2):
                continue  # Any forest has a few stumps and saplings.
            x, y = min(places)
            limit = getattr(settings.stems, setting)
            remedy = "Raise" if setting == "max_diameter" else "Lower"
            notes.append(
                f"stems.{setting} = {limit:g} dropped {len(places)} of the clear stems, such as the "
                f"one at {x:.1f}, {y:.1f}. {remedy} it to keep them."
            )
        return notes

    def _notes_on_density(self, stems: int, settings: Settings) -> list[str]:
        """Says if the scan is too sparse for the paper's clusters."""
        clustered_share = self.clustered_points / max(self.layer_points, 1)
        least_share = _LEAST_CLUSTERED_BY_ULS if settings.preset == "uls" else _LEAST_CLUSTERED
        is_sparse = clustered_share < least_share

        notes = []
        if stems == 0 or is_sparse:
            verdict = f": the scan is probably too sparse for the {settings.preset} preset" if is_sparse else ""
            notes.append(
                f"The {settings.stems.min_height:g}-{settings.stems.max_height:g} m layer holds "
                f"{self.layer_points / self.area:,.1f} points/m², and {clustered_share:.0%} of them were dense enough "
                f"to cluster{verdict}. Try the auto preset."
            )
        density = self.points / self.area
        if density < _AIRBORNE_DENSITY:
            notes.append(
                f"The cloud holds {density:,.1f} points/m², like an airborne scan: too sparse to show "
                "stems. The auto preset finds trees by their crowns as well."
            )
        return notes
