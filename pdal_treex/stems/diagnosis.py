"""Says how stem detection went, and what to do when it went badly."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from ..cloud.intensity import IntensityScale
from ..cloud.patch import Patch
from ..errors import InputError
from ..settings import Settings
from ..system.notes import percent
from .cover import SQUARE, Cover
from .detection import Detection

_MOST_STEMLESS_SHARE = 0.55  # Of the canopy. With more, the few trees that were found would swallow the others.
_LEAST_FOREST = 50  # Square metres of canopy without a stem. Less may be the side of a leaning crown.
_LEAST_TREES = 10  # The same where no stem bears any canopy. Less may be a mast, or the tips of tall shrubs.


@dataclass
class Diagnosis:
    """Counts from stem detection, summed over the patches, views or tiles of a run."""

    points: float = 0
    canopy_area: float = 0  # Square metres. Only the paper's method counts them.
    stemless_area: float = 0  # Those of them that have no stem near.
    candidates: int = 0
    removed: Counter[str] = field(default_factory=Counter)  # How many candidates each step removed.
    intensity_ignored: bool = False
    # For each clear stem that a limit dropped: the setting's name, and x and y in the file's coordinates.
    limited: list[tuple[str, float, float]] = field(default_factory=list)

    def add_patch(self, patch: Patch, found: Detection) -> None:
        self.points += len(patch)
        self.candidates += len(found.log.sizes)
        self.removed.update(found.log.removed)
        self.intensity_ignored |= found.intensity_ignored
        for setting, xy in found.limited.items():
            self.limited += [(setting, x, y) for x, y in patch.to_file(xy).tolist()]

    def set_cover(self, cover: Cover) -> None:
        self.canopy_area = len(cover.places) * SQUARE**2
        self.stemless_area = int((~cover.has_stem).sum()) * SQUARE**2

    def add(self, other: Diagnosis) -> None:
        self.points += other.points
        self.canopy_area += other.canopy_area
        self.stemless_area += other.stemless_area
        self.candidates += other.candidates
        self.removed.update(other.removed)
        self.intensity_ignored |= other.intensity_ignored
        self.limited += other.limited

    @property
    def lacks_stems(self) -> bool:
        """Whether there is a forest, and most of it stands on no stem that was found."""
        least_area = _LEAST_TREES if self.stemless_area == self.canopy_area else _LEAST_FOREST
        return self.stemless_area > max(least_area, _MOST_STEMLESS_SHARE * self.canopy_area)

    def require_stems(self, stems: int, settings: Settings) -> None:
        """Stops a run whose forest would have no trees, or a few that swallow it. `stems` is how many were found.

        Fixed thresholds are for comparing with the paper, so their result is written, with the message as a note.
        """
        if self.lacks_stems and settings.cloud.checks and not settings.stems.fixed_thresholds:
            raise InputError(" ".join([self._too_few_stems(stems, settings), *self._notes_on_limits(stems, settings)]))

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
        if self.lacks_stems:
            notes.append(self._too_few_stems(stems, settings))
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

    def _too_few_stems(self, stems: int, settings: Settings) -> str:
        """The message for a canopy whose stems the paper's method hasn't found."""
        found = {0: "no stem", 1: "only 1 stem"}.get(stems, f"only {stems} stems")
        cure = "Use the auto preset, or treex_auto.json in a pipeline: it finds trees by their crowns as well."
        if settings.stems.fixed_thresholds:
            cure += " For a thinned scan, stems.fixed_thresholds=false may do."
        seen = f"The {settings.preset} preset found {found} under {self.canopy_area:,.0f} m² of canopy"
        if stems:
            seen += f", and {percent(self.stemless_area / self.canopy_area)} of that has no stem near it"
        return f"{seen}. The stems are hidden, as they are from above, or have too few points. {cure}"
