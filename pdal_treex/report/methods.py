"""What an inventory's figures rest on, in words, for whoever has to sign them."""

from __future__ import annotations

from ..inventory.volumes import STUMP
from ..stand.biomass import CARBON_SHARE
from ..stand.estimates import are_estimated
from ..stand.results import StandResults


def methods_of(results: StandResults) -> list[tuple[str, str]]:
    """A topic and a text for each."""
    rules, model, estimation = results.rules, results.estimation.model, results.estimation
    counted = results.table[results.table["counted"]]
    guessed, limit = are_estimated(counted, "dbh_m").sum(), f" with a DBH of {100 * (rules.min_dbh or 0):g} cm or more"
    sample = (
        f"The figures are the mean of {len(results.plots)} plots, each counting alike. The standard error is that of a "
        "simple random sample of plots, and leaves out the errors of the measures and the models."
        if len(results.plots) > 1
        else "The figures are of one plot, so their sampling error is not known."
    )
    fitted = (
        "a general model (Jucker et al. 2017), whose error in this stand is unknown"
        if model.source == "general"
        else f"a model fitted on {model.trees:,} trees of the {model.source}. By cross-validation its error is "
        f"{100 * model.rmse:.1f} cm (RMSE), with a bias of {100 * model.bias:+.1f} cm"
    )
    estimates = f"For {guessed:,} of the {len(counted):,} trees it is estimated from height and crown, by {fitted}."
    form = f"the mean of {estimation.form_trees:,} measured stems" if estimation.form_trees else "assumed"
    return [
        ("Sample", f"{sample} They hold the trees that the scan shows{limit * bool(rules.min_dbh)}."),
        ("DBH", f"It is taken at {rules.settings.breast_height:g} m. {estimates if guessed else 'All are measured.'}"),
        ("Heights", "Top height is that of the largest tree on each 100 m². Broken and dead stems are left out."),
        (
            "Volume",
            "It is over bark, from the ground to the top. Where a stem can't be measured, its form factor is "
            f"{estimation.form:.2f} ({form}). The merchantable part runs from a stump of {100 * STUMP:g} cm to a top "
            f"diameter of {100 * rules.top_diameter:g} cm.",
        ),
        (
            "Biomass",
            "It is dry and above the ground, from DBH, height and wood density (Chave et al. 2014, fitted on tropical "
            f"trees). {rules.densities.name} gives the densities. Carbon is {CARBON_SHARE:.0%} of it (IPCC 2006).",
        ),
    ]
