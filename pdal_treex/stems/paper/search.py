"""One search of the stem layer, with one set of thresholds (section 3.2, steps 2 to 4)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...cloud.array_types import Mask, Metres, Rows
from ...cloud.arrays import Array
from ...cloud.intensity import IntensityScale
from ...cloud.patch import BREAST_HEIGHT, Patch, Voxels
from ...settings import StemSettings
from ..candidate_log import CandidateLog
from ..detection import DIAMETER
from ..limits import are_on_stems_beyond_limits
from .clusters import Clusters, cluster_layer, drop_implausible
from .positions import measure_at_height
from .sections import Sections, fit_sections

_MOST_INSIDE = 0.3  # Points inside a stem's circles, for each point on them. Loose thresholds fit circles to foliage.


@dataclass(frozen=True)
class FoundStems:
    stems: Array  # With the columns of `Detection.stems`.
    clusters: Clusters  # One for each stem.
    unfitted: Rows  # The layer's voxels in the clusters that failed the tests of their circles.
    log: CandidateLog


@dataclass(frozen=True)
class LayerSearch:
    """A patch's stem layer, and what every search of it reads."""

    patch: Patch
    heights: Metres
    layer: Voxels
    intensity: Array | None
    scale: IntensityScale

    def find(self, settings: StemSettings, among: Mask | None = None, is_scaled: bool = False) -> FoundStems:
        """Seeks stems `among` some of the layer's voxels, or in all of them.

        Scaled thresholds are loose, so with `is_scaled` the stems have to pass two more tests.
        """
        patch = self.patch

        # Step 2: cluster the layer with DBSCAN.
        clusters = cluster_layer(patch, self.heights, self.layer, settings, among)

        # Step 3: filter the clusters by their points, and then by the circles in their layers.
        log = CandidateLog(patch.to_file(clusters.centres), sizes=np.diff(clusters.starts))
        drop_implausible(clusters, log, self.intensity, self.scale, settings)
        plausible = clusters.select(log.alive)
        sections = fit_sections(patch, plausible, settings)
        is_stem = _drop_unsteady(sections, log, settings)
        if is_scaled:
            is_stem[is_stem] = _drop_filled(sections, is_stem, log, settings)

        # Step 4: positions and diameters. They place the seeds, at the usual breast height whatever the user's.
        stems = measure_at_height(patch, plausible, sections, BREAST_HEIGHT, settings)
        if is_scaled and is_stem.any():
            is_stem[is_stem] = self._drop_beyond_limits(plausible, is_stem, stems[:, DIAMETER], log, settings)
        return FoundStems(
            stems=stems[is_stem],
            clusters=plausible.select(np.flatnonzero(is_stem)),
            unfitted=plausible.select(np.flatnonzero(~is_stem)).voxels,
            log=log,
        )

    def _drop_beyond_limits(
        self, clusters: Clusters, are_alive: Mask, diameters: Metres, log: CandidateLog, settings: StemSettings
    ) -> Mask:
        """Drops the clusters on stems that are too thick or thin, as loose thresholds fit a circle to any of them.

        Returns which of those that were alive stay so.
        """
        rows = self.layer.picked[clusters.voxels]
        places = clusters.centres[are_alive, :2]
        is_within = ~are_on_stems_beyond_limits(places, rows, self.patch, self.heights, settings)
        log.apply("diameter", diameters[are_alive], is_within, "outside stems.min_diameter to stems.max_diameter")
        return is_within


def _drop_unsteady(sections: Sections, log: CandidateLog, settings: StemSettings) -> Mask:
    """Drops the clusters that have too few circles, or whose circles vary too much.

    `sections` holds the clusters that are alive in the log. Returns which of them stay so.
    """
    numbers = log.alive

    def are_alive() -> Mask:
        return np.isin(numbers, log.alive)

    layers, diameter_spreads = sections.steadiest(settings.sample_layers)
    circle_counts = np.isfinite(sections.radii).sum(axis=1)
    log.at_least("circles", circle_counts, "sample_layers", settings.sample_layers)
    if settings.max_diameter_spread is not None:
        spreads = diameter_spreads[are_alive()]
        log.at_most("diameter_spread", spreads, "max_diameter_spread", settings.max_diameter_spread)
    if settings.max_centre_spread is not None:
        centres = sections.shapes_in(layers)[are_alive(), :, :2]
        spreads = centres.std(axis=1).max(axis=1)  # The larger of those in x and in y.
        log.at_most("centre_spread", spreads, "max_centre_spread", settings.max_centre_spread)
    return are_alive()


def _drop_filled(sections: Sections, are_alive: Mask, log: CandidateLog, settings: StemSettings) -> Mask:
    """Drops the clusters whose circles are filled with points. Returns which of those that were alive stay so."""
    layers, _ = sections.steadiest(settings.sample_layers)
    filling = sections.filling(layers, settings.bandwidth)[are_alive]
    is_hollow = filling <= _MOST_INSIDE
    log.apply("filling", filling, is_hollow, "its circles are filled with points, as in foliage")
    return is_hollow
