"""What an inventory's figures rest on, in words, for whoever has to sign them."""

from __future__ import annotations

import numpy as np

from ..cloud.array_types import Table
from ..inventory.volumes import STUMP
from ..stand.equations import CARBON_SHARE
from ..stand.estimates import are_estimated
from ..stand.results import WHAT_TO_MEASURE, StandResults
from ..stand.species import species_methods
from ..system.notes import percent
from .logs import on_logs
from .markup import format_number

_FEWEST_VALIDATED = 5  # Plots.


def methods_of(results: StandResults) -> list[tuple[str, str]]:
    """Returns pairs of a topic and its paragraph."""
    return [
        ("Sample", _on_sample(results)),
        ("Totals", _on_totals(results)),
        ("DBH", _on_dbh(results)),
        ("Heights", "Top height is that of the largest tree on each 100 m². Broken and dead stems are left out."),
        ("Species", " ".join(species_methods(results.values.species))),
        ("Volume", " ".join([_on_volume(results), *results.values.users_volumes.methods])),
        ("Biomass", _on_biomass(results)),
        *([("Logs", on_logs(results.values.cutting))] if results.values.cutting else []),
        *(("Your tables", paragraph) for paragraph in results.options.understood),
    ]


def _on_sample(results: StandResults) -> str:
    if results.stands:
        count = np.count_nonzero(results.stands.areas)
        sampling = f"The figures are those of the {count:,} stands together, weighted by their areas."
    elif len(results.plots) > 1:
        sampling = (
            f"The figures are the mean of {len(results.plots)} plots, each counting alike. Their intervals take the "
            "plots for a random sample of the stand, and hold the errors of the measures and the models too."
        )
    else:
        sampling = "The figures and their intervals are of this one plot, and not of the stand round it."
    min_dbh = results.options.min_dbh
    return f"{sampling} Trees count from a DBH of {100 * min_dbh:g} cm." if min_dbh else sampling


def _on_totals(results: StandResults) -> str:
    field_work = results.field_work
    sentences = []
    if any(part.field_plot for part in (*results.plots, *results.parts.plots)):
        plots = "the field plot" if len(field_work.plots) == 1 else f"the {len(field_work.plots)} field plots"
        sentences.append(f"On {plots} they are the crew's own.")
        thinnest = min(plot.trees["dbh_m"].min(initial=np.inf) for plot in field_work.plots)
        if np.isfinite(thinnest):
            sentences.append(f"The thinnest tree that it taped has a DBH of {100 * thinnest:.1f} cm.")
    if any(part.stems_show for part in results.parts.plots):
        sentences.append("Where the scan shows the stems, they are counted, with an allowance for the hidden ones.")
        if field_work.ratios.ratios:
            sentences.append("That count is scaled by its ratio to the crew's on the field plots.")
    if field_work.calibration:
        sentences.append(
            "Under a closed canopy they come from a regression of the crew's totals on the scan's trees and canopy "
            "(Särndal 1984; Breidenbach and Astrup 2012), so they hold the hidden trees too."
        )
        sentences += _on_validation(field_work.totals_table)
    return " ".join(sentences) or f"The scan shows too few stems to give any. {WHAT_TO_MEASURE}"


def _on_validation(totals: Table) -> list[str]:
    errors = []
    for name, title in (("basal_area", "basal area"), ("stems", "stems"), ("stem_volume", "volume")):
        pairs = totals[np.isfinite(totals[name] + totals[f"field_{name}"])]
        if len(pairs) >= _FEWEST_VALIDATED:
            differences = (pairs[name] - pairs[f"field_{name}"]) / pairs[f"field_{name}"].mean()
            errors.append(f"{100 * np.sqrt(np.mean(differences**2)):.0f} % for {title}")
    if not errors:
        return ["So few plots can't show its error, so the intervals take that of other forests."]
    return [f"On field plots that were left out with their neighbours, its error (RMSE) is {', '.join(errors)}."]


def _on_dbh(results: StandResults) -> str:
    where = f"It is taken at {results.options.settings.breast_height:g} m."
    counted = results.table[results.table["counted"]]
    estimated_count = are_estimated(counted, "dbh_m").sum()
    if not estimated_count:
        return f"{where} All are measured."

    model = results.values.estimation.model
    if model.source == "general":
        description = "a general model (Jucker et al. 2017), whose error in this stand is unknown"
    else:
        description = (
            f"a model fitted on {model.trees:,} trees of the {model.source}. By cross-validation its error is "
            f"{100 * model.rmse:.1f} cm (RMSE), with a bias of {format_number(100 * model.bias, 1, signed=True)} cm"
        )
    return (
        f"{where} For {estimated_count:,} of the {len(counted):,} trees it is estimated from height and crown, "
        f"by {description}."
    )


def _on_volume(results: StandResults) -> str:
    estimation = results.values.estimation
    origin = f"the mean of {estimation.form_trees:,} measured stems" if estimation.form_trees else "assumed"
    return (
        "It is over bark, from the ground to the top. Where a stem can't be measured, its form factor is "
        f"{estimation.form:.2f} ({origin}). The merchantable part runs from a stump of {100 * STUMP:g} cm to a top "
        f"diameter of {100 * results.options.top_diameter:g} cm."
    )


def _on_biomass(results: StandResults) -> str:
    sentences = ["It is dry and above the ground.", *results.values.biomass.methods]
    return " ".join([*sentences, f"Carbon is {percent(CARBON_SHARE)} of it (IPCC 2006)."])
