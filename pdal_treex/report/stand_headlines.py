"""An inventory's main figures, each with its interval and its basis, or with the reason why it is empty."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from ..inventory.plot_designs import HECTARE
from ..stand.estimates import are_whole
from ..stand.intervals import CALIBRATED, ESTIMATED, MEASURED
from ..stand.plots import Plot
from ..stand.results import StandResults
from .doubts import are_doubtful
from .headlines import Headline, headline_boxes
from .markup import Quantity, counted, format_number, small_print
from .quantities import FIGURES

_BASES = {
    MEASURED: "Measured: in the scan, or by the crew on its plots.",
    CALIBRATED: "Calibrated: worked out from the scan, with the crew's plots as a yardstick.",
    ESTIMATED: "Estimated: it rests on models, such as those of a stem's shape or weight.",
}
_HEIGHTS = ("mean_height", "top_height")


def headlines_html(results: StandResults) -> str:
    rows = {row["figure"]: row for row in results.stand}
    headlines = [_tree_count(results)]
    for name in FIGURES:
        row = rows[name]
        quantity = _in_a_box(FIGURES[name])
        interval = quantity.range(row["low"], row["high"])
        lines = [interval, row["basis"]] if interval else ["a count, with no interval"]
        reason = why_empty(name, results) if np.isnan(row["value"]) else ""
        headlines.append(Headline(quantity, row["value"], lines, reason))
    doubtful_count = int(are_doubtful(results.table).sum())
    headlines.append(
        Headline.count(
            "Worth a check", doubtful_count, "of the trees found", "see their remarks" if doubtful_count else ""
        )
    )

    meanings = [meaning for basis, meaning in _BASES.items() if basis in results.stand["basis"]]
    key = small_print("The range under a figure is its 95 % interval.", *meanings) if meanings else ""
    return headline_boxes(headlines, element_id="figures") + key


def _in_a_box(figure: Quantity) -> Quantity:
    """A box has the title on top and the unit beside the value, as in "Stems" over "412 per ha"."""
    if figure.title.endswith("per hectare"):
        title = f"{figure.unit} {figure.title.removesuffix('per hectare')}".strip()
        figure = replace(figure, title=title, unit="per ha")
    return replace(figure, title=figure.title[0].upper() + figure.title[1:])


def part_kind(results: StandResults) -> str:
    return "stand" if results.stands else "plot"


def _tree_count(results: StandResults) -> Headline:
    table = results.table
    count = int(table["counted"].sum())
    areas = results.stands.areas if results.stands else np.nan_to_num([plot.area for plot in results.plots])
    hectares = areas.sum() / HECTARE
    where = f"on {format_number(hectares, 3 if hectares < 1 else 1)} ha" if hectares else ""
    if hectares and len(areas) > 1:
        where += f" in {counted(int(np.count_nonzero(areas)), part_kind(results))}"
    return Headline.count("Trees counted", count, f"of {len(table):,} found" if count < len(table) else "", where)


def why_empty(name: str, results: StandResults) -> str:
    """Returns the commonest reason among the plots or stands that lack the figure."""
    name = "biomass" if name == "carbon" else name  # A plot has no carbon of its own.
    kind = part_kind(results)
    scanned = [part for part in results.parts.plots if part.area > 0]
    if not scanned:
        return f"The scan covers too little of the {kind if len(results.parts.plots) == 1 else f'{kind}s'}."
    lacking = [part for part in scanned if np.isnan(part.figures[name].value)] or scanned
    reasons = Counter(_why_part_lacks(name, part, results) for part in lacking)
    reason, _ = reasons.most_common(1)[0]
    if len(lacking) == len(scanned):
        return reason
    return f"It is missing in {len(lacking):,} of the {len(scanned):,} {kind}s, too many for a mean. {reason}"


def _why_part_lacks(name: str, part: Plot, results: StandResults) -> str:
    has_whole_trees = are_whole(part.trees).any()
    if has_whole_trees and np.isnan(part.figures["top_height"].value):
        return "Over half of the ground is out of the scanner's view. Scan from more places, or give a smaller plot."
    if part.figures["stems"].value == 0 or (name in _HEIGHTS and len(part.trees) == 0):
        return "No tree counts."
    if name == "broken_stems":
        return "The scan shows too few stems to tell which are broken."
    if name in _HEIGHTS:
        return "No unbroken tree has a height."
    if results.field_work.calibration:
        return "The scan shows too few stems, and the field plots don't give this figure."
    if part.stems_show:
        return "The trees lack the measures that it takes."
    return "The scan shows too few stems under the canopy. This needs field plots on which every tree is taped."
