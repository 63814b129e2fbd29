"""What an inventory's figures rest on, in words, for whoever has to sign them."""

from __future__ import annotations

from ..inventory.volumes import STUMP
from ..stand.biomass import CARBON_SHARE
from ..stand.estimates import are_estimated
from ..stand.results import StandResults


def methods_of(results: StandResults) -> list[tuple[str, str]]:
    """Returns pairs of a topic and its paragraph."""
    return [
        ("Sample", _on_sample(results)),
        ("DBH", _on_dbh(results)),
        ("Heights", "Top height is that of the largest tree on each 100 m². Broken and dead stems are left out."),
        ("Volume", _on_volume(results)),
        ("Biomass", _on_biomass(results)),
        *(("Your tables", paragraph) for paragraph in results.options.understood),
    ]


def _on_sample(results: StandResults) -> str:
    if len(results.plots) > 1:
        sampling = (
            f"The figures are the mean of {len(results.plots)} plots, each counting alike. The standard error is that "
            "of a simple random sample of plots, and leaves out the errors of the measures and the models."
        )
    else:
        sampling = "The figures are of one plot, so their sampling error is not known."
    min_dbh = results.options.min_dbh
    limit = f" with a DBH of {100 * min_dbh:g} cm or more" if min_dbh else ""
    return f"{sampling} They hold the trees that the scan shows{limit}."


def _on_dbh(results: StandResults) -> str:
    where = f"It is taken at {results.options.settings.breast_height:g} m."
    counted = results.table[results.table["counted"]]
    estimated_count = are_estimated(counted, "dbh_m").sum()
    if not estimated_count:
        return f"{where} All are measured."

    model = results.estimation.model
    if model.source == "general":
        description = "a general model (Jucker et al. 2017), whose error in this stand is unknown"
    else:
        description = (
            f"a model fitted on {model.trees:,} trees of the {model.source}. By cross-validation its error is "
            f"{100 * model.rmse:.1f} cm (RMSE), with a bias of {100 * model.bias:+.1f} cm"
        )
    return (
        f"{where} For {estimated_count:,} of the {len(counted):,} trees it is estimated from height and crown, "
        f"by {description}."
    )


def _on_volume(results: StandResults) -> str:
    estimation = results.estimation
    origin = f"the mean of {estimation.form_trees:,} measured stems" if estimation.form_trees else "assumed"
    return (
        "It is over bark, from the ground to the top. Where a stem can't be measured, its form factor is "
        f"{estimation.form:.2f} ({origin}). The merchantable part runs from a stump of {100 * STUMP:g} cm to a top "
        f"diameter of {100 * results.options.top_diameter:g} cm."
    )


def _on_biomass(results: StandResults) -> str:
    return (
        "It is dry and above the ground, from DBH, height and wood density (Chave et al. 2014, fitted on tropical "
        f"trees). {results.options.densities.name} gives the densities. Carbon is {CARBON_SHARE:.0%} of it (IPCC 2006)."
    )
