"""Our biomass against trees that were felled and weighed. A study's ratio is its modelled weight over its true one."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from measuring import DATA, Rows, print_parts, read_csv
from scipy.stats import trim_mean

from pdal_treex import tree_biomass
from pdal_treex.cloud.array_types import Mask, Metres
from pdal_treex.cloud.arrays import Array
from pdal_treex.stand.equations import Equations
from pdal_treex.stand.equations.published import BROADLEAF_DENSITY, TEMPERATE_SHARE, national_equations
from pdal_treex.stand.taxa import BROADLEAF, CONIFER, identify

GIVEN = ("species", "leaf type", "nothing")


@dataclass(frozen=True, eq=False)
class Study:
    """A study's conifers, or its broadleaves."""

    name: str
    leaf_type: str
    species: Array
    dbh: Metres
    heights: Metres
    weights: Array  # Dry kilograms.

    @cache  # noqa: B019
    def modelled(self, given: str) -> tuple[Array, Array, float]:
        """Returns the trees' kilograms, the part of them that rests on the fitted share, and their sum's error."""
        names = {"species": self.species, "leaf type": np.full(len(self.dbh), self.leaf_type), "nothing": None}[given]
        biomass = Equations().biomass(self.dbh, self.heights, names)
        fitted = [values for source, values in biomass.sources.items() if source.startswith(str(TEMPERATE_SHARE))]
        return biomass.values, fitted[0] if fitted else np.zeros(len(self.dbh)), biomass.error_of_sum()


def read_studies(data: Path = DATA) -> list[Study]:
    rows = [row for row in read_csv(data / "harvested/trees.csv") if row["aboveground_kg"]]
    # The table's own column takes the conifer Thujopsis for a broadleaf.
    labels = [(row["study"], identify(row["species"]).leaf_type) for row in rows]
    studies = []
    for label in sorted(set(labels)):
        study = [row for row, row_label in zip(rows, labels, strict=True) if row_label == label]
        numbers = (np.array([float(row[name]) for row in study]) for name in ("dbh_m", "height_m", "aboveground_kg"))
        studies.append(Study(*label, np.array([row["species"] for row in study]), *numbers))
    return studies


def fitted_scale(studies: list[Study], given: str) -> float:
    """The factor on the fitted part that would suit these studies best, without the highest and the lowest tenth."""
    logs = []
    for study in studies:
        values, fitted, _ = study.modelled(given)
        if fitted.sum() > values.sum() / 2:
            logs.append(np.log((study.weights.sum() - (values - fitted).sum()) / fitted.sum()))
    return float(np.exp(trim_mean(logs, 0.1)))


def left_out(studies: list[Study], given: str) -> list[tuple[Array, float]]:
    """Returns each study's kilograms and their sum's error. The fitted part is scaled to the other studies.

    With species that fits the share of Chave's equation anew, and without them also the usual wood density.
    """
    results = []
    for study in studies:
        values, fitted, error = study.modelled(given)
        if fitted.any():
            others = [other for other in studies if other.name != study.name]
            scale = fitted_scale(others, "species" if given == "species" else "leaf type")
            values = values + fitted * (scale - 1)
        results.append((values, error))
    return results


def _of_leaf_type(studies: list[Study], leaf_type: str) -> Mask:
    return np.array([study.leaf_type == leaf_type for study in studies])


def harvested(_: Path) -> Rows:
    yield ["trees", "given", "studies", "median ratio", "quartiles", "spread", "stated error", "within the interval"]
    studies = read_studies()
    for given in GIVEN:
        results = left_out(studies, given)
        ratios = np.array(
            [values.sum() / study.weights.sum() for study, (values, _) in zip(studies, results, strict=True)]
        )
        errors = np.array([error for _, error in results])
        is_covered = abs(1 / ratios - 1) <= 1.96 * errors
        for leaf_type in (CONIFER, BROADLEAF):
            chosen = _of_leaf_type(studies, leaf_type)
            low, median, high = np.percentile(ratios[chosen], [25, 50, 75])
            spreads = (f"{value:.0%}" for value in (np.log(ratios[chosen]).std(ddof=1), errors[chosen].mean()))
            yield [
                leaf_type,
                given,
                chosen.sum(),
                f"{median:.2f}",
                f"{low:.2f} to {high:.2f}",
                *spreads,
                is_covered[chosen].sum(),
            ]


def sizes(_: Path) -> Rows:
    """Ratios by DBH class, with the species given. The scatter is that of a tree about its study."""
    classes = ((0.1, 0.2), (0.2, 0.35), (0.35, 1))
    yield ["trees", *(f"median ratio, {100 * low:g} to {100 * high:g} cm" for low, high in classes), "scatter"]
    studies = read_studies()
    results = left_out(studies, "species")
    for leaf_type in (CONIFER, BROADLEAF):
        chosen = np.flatnonzero(_of_leaf_type(studies, leaf_type))
        logs = [np.log(results[index][0] / studies[index].weights) for index in chosen]
        ratios = np.exp(np.concatenate(logs))
        dbh = np.concatenate([studies[index].dbh for index in chosen])
        by_class = [ratios[(low <= dbh) & (dbh < high)] for low, high in classes]
        scatter = np.concatenate([study - study.mean() for study in logs]).std()
        yield [leaf_type, *(f"{np.median(part):.2f} ({len(part)} trees)" for part in by_class), f"{scatter:.0%}"]


def europe(_: Path) -> Rows:
    """The felled trees lack Europe's main species. These are the Vercors trees against Forrester et al. 2017."""
    yield ["species", "trees", "ours over Forrester's"]
    trees = [row for row in read_csv(DATA / "vercors/field.csv") if row["height_m"]]
    for row in read_csv(DATA / "harvested/equations/forrester_2017_1.csv"):
        name = f"{row['genus']} {row['species']}"
        of_species = [tree for tree in trees if identify(tree["species"]).name == name]
        if (row["component"], row["equation"]) != ("aboveground", "3") or len(of_species) < 50:
            continue
        dbh_cm, heights = (np.array([float(tree[column]) for tree in of_species]) for column in ("dbh_cm", "height_m"))
        theirs = float(row["cf"]) * float(row["beta_0"]) * dbh_cm ** float(row["beta_1"])
        yield [name, len(of_species), f"{tree_biomass(dbh_cm / 100, heights, name).sum() / theirs.sum():.2f}"]


def constants(_: Path) -> Rows:
    """The numbers that are fitted, and not published."""
    yield ["constant", "value"]
    with_species, without = (fitted_scale(read_studies(), given) for given in ("species", "leaf type"))
    yield ["share of Chave's equation outside the tropics", f"{TEMPERATE_SHARE * with_species:.2f}"]
    yield ["density of a broadleaf without a species, kg/m³", f"{BROADLEAF_DENSITY * without / with_species:.0f}"]
    conifers = {
        name: equation for name, equation in national_equations().items() if identify(name).leaf_type == CONIFER
    }
    del conifers[CONIFER], conifers["Picea abies"]  # The others are Canada's.
    densities = [identify(name).density for name in conifers]
    weights = [equation(np.array(0.28), np.array(20.0)) for equation in conifers.values()]
    power = np.polyfit(np.log(densities), np.log(weights), 1)[0]
    yield [f"power of the density among {len(conifers)} conifers of 28 cm and 20 m", f"{power:.2f}"]


if __name__ == "__main__":
    print_parts(__doc__, harvested, sizes, europe, constants)
