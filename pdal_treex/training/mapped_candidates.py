"""What the selection learns from a stem map: a candidate adds a tree if a mapped one near it is still to be found."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..canopy.model import Model
from ..canopy.network import Network
from ..canopy.votes import canopy_of
from ..cloud.array_types import Tubes
from ..cloud.arrays import Array
from ..cloud.patch import TICKS
from ..inventory.matching import TreeList
from ..inventory.matching.lists import as_columns
from ..stems.auto import at_breast_height
from ..stems.auto.candidates import Candidates, by_candidate
from ..synthetic.geometry import places_of
from .candidates import TracedPlot
from .fitting import Examples
from .mapped import MappedPlot
from .stem_map import StemMap
from .variants import Variant

# A candidate is a mapped tree in full up to the first misfit, and not at all from the second on. So a part of a crown
# earns little for lying at the edge of the reach of a tree that doesn't show.
_MISFITS = (0.5, 1.0)
_IN_THE_SCAN = 1.5  # Metres. A mapped tree with no cell so near in plan lies in a part that the variant has lost.


@dataclass(frozen=True)
class MappedCandidates:
    """The candidates of a variant, beside its plot's map."""

    candidates: Candidates
    trees: TreeList  # A row for each candidate, in the map's frame.
    stem_map: StemMap

    @classmethod
    def of(cls, plot: MappedPlot, variant: Variant, voting: Network) -> MappedCandidates:
        from scipy.spatial import KDTree

        traces = TracedPlot.of(variant.plot).traces
        votes = canopy_of(variant.plot.patch(), variant.plot.heights, voting).votes
        candidates = Candidates.of(votes, traces, threads=1)
        cell_places = variant.places_before(places_of(votes["place"]) / TICKS)
        distances, _ = KDTree(as_columns(cell_places)).query(as_columns(plot.stem_map.places))
        return cls(candidates, _as_trees(candidates, traces, variant), plot.stem_map.among(distances < _IN_THE_SCAN))

    def selection_examples(self, model: Model, least_logit: float, random: np.random.Generator) -> Examples:
        """Returns examples in which a candidate should be chosen as far as it adds a tree to those chosen before."""
        scores = self.candidates.scores(model.score)
        least_logits = random.normal(least_logit, 0.5, len(scores))
        verdicts = self.candidates.selected(scores, model.selection, model.margins, least_logits)
        ranked = self.trees.among(verdicts.numbers)
        merits = np.interp(self.stem_map.misfits(ranked), _MISFITS, (1, 0))

        targets = np.zeros((len(merits), 1), np.float32)
        shares_left = np.ones(merits.shape[1])
        for rank in np.flatnonzero(merits.any(axis=1)):
            tree = (merits[rank] * shares_left).argmax()
            targets[rank] = merits[rank, tree] * shares_left[tree]
            if verdicts.chosen[rank]:
                shares_left[tree] *= 1 - merits[rank, tree]

        # A small candidate that isn't on the map may be a real tree, so it serves only as often as that is unlikely.
        chances = self.stem_map.chances_to_be_mapped(ranked)
        is_known = (chances > 0) & (random.random(len(chances)) < np.maximum(chances, targets[:, 0]))
        is_used = is_known & np.isfinite(verdicts.logits)
        features = self.candidates.features[verdicts.numbers]
        rows = np.hstack([features, verdicts.competition_features], dtype=np.float16)
        return Examples(rows[is_used], targets[is_used])

    def counts(self, numbers: Array) -> Array:
        """Returns how many mapped trees these candidates find, how many are false, and how many there are to find."""
        are_found, falseness = self.stem_map.outcomes(self.trees.among(numbers))
        return np.array([are_found.sum(), falseness.sum(), len(are_found)])


def _as_trees(candidates: Candidates, traces: list[Tubes], variant: Variant) -> TreeList:
    records = candidates.records
    x, y, _, dbh = by_candidate(np.reshape(list(map(at_breast_height, traces)), (-1, 4)), records).T
    peaks = places_of(records["anchor"]) / TICKS + records["x"] + 1j * records["y"]
    return TreeList(
        places=variant.places_before(np.where(candidates.on_traces, x + 1j * y, peaks)),
        dbh=np.where(candidates.on_traces, dbh / variant.widening, np.nan),
        heights=(records["top"] - records["ground"]) / variant.heightening,
        are_crowns=~candidates.on_traces,
    )
