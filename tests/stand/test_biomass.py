"""The published equations, the mixes of trees without a species, and `tree_biomass`."""

import logging

import numpy as np
import pytest
from biomass import left_out, read_studies
from helpers import require
from measuring import DATA

from pdal_treex import InputError, SettingError, tree_biomass
from pdal_treex.inventory.volumes import cylinders
from pdal_treex.stand.equations import Equations
from pdal_treex.stand.equations.published import national_equations
from pdal_treex.stand.taxa import identify


def chave(density, dbh_cm=30, height=25):
    return 0.0673 * (density / 1000 * dbh_cm**2 * height) ** 0.976


def any_conifer(dbh_cm=30, height=25):
    wood = 0.0276 * dbh_cm**1.6868 * height**1.0953
    bark = 0.0101 * dbh_cm**1.8486 * height**0.5525
    branches = 0.0313 * dbh_cm**2.9974 * height**-1.0383
    foliage = 0.1379 * dbh_cm**2.3981 * height**-1.0418
    return wood + bark + branches + foliage


def biomass(species, leaf_types=None, latitude=None):
    sizes = np.full(len(species), 0.3), np.full(len(species), 25.0)
    return Equations().biomass(*sizes, np.array(species, str), leaf_types, latitude)


@pytest.mark.parametrize(
    ("species", "latitude", "kilograms"),
    [
        ("conifer", None, any_conifer()),
        ("conifer", 5, any_conifer()),
        ("ABAL", None, any_conifer() * (353 / 400) ** 0.45),
        ("Fagus sylvatica", None, 0.85 * chave(585)),
        ("Eucalyptus nitens", -41, 0.85 * chave(540)),
        ("broadleaf", None, 0.85 * chave(580)),
        ("broadleaf", -3, chave(610)),
        ("tropical", None, chave(610)),
        ("teak", None, chave(identify("teak").density)),
        ("Geissospermum sericeum", None, chave(610)),
        ("Swida controversa", 36, 0.85 * chave(580)),
        ("", -3, chave(610)),
        ("", 47, (any_conifer() + 0.85 * chave(580)) / 2),
        (None, None, (any_conifer() + 0.85 * chave(580)) / 2),
    ],
)
def test_each_tree_gets_the_equation_that_suits_it(species, latitude, kilograms):
    assert tree_biomass(0.3, 25, species, latitude=latitude) == pytest.approx(kilograms)


def test_a_species_with_an_equation_of_its_own_gets_that():
    wood = 0.0191 * 30**1.5365 * 25**1.3634
    others = 0.0083 * 30**2.4811 + 0.0351 * 30**2.2421 + 0.0718 * 30**2.2935 * 25**-0.4744
    assert tree_biomass(0.3, 25, "Douglas fir") == pytest.approx(wood + others)
    logs = [
        -2.3032 + 7.2309 * 30 / 44 + 0.0355 * 25 + 0.703 * np.log(25),
        -3.402 + 8.3089 * 30 / 45 + 0.0147 * 25 + 0.2295 * np.log(25),
        -1.2063 + 10.9708 * 30 / 43 - 0.0124 * 25 - 0.4923 * np.log(25),
        -4.6351 + 3.6518 * 30 / 48 + 0.0493 * 25 + 1.0129 * np.log(25),
    ]
    assert tree_biomass(0.3, 25, "PIAB") == pytest.approx(np.exp(logs).sum())
    assert [name for name in national_equations() if name not in ("conifer", identify(name).density_of)] == []


@pytest.mark.parametrize("species", [*national_equations(), "broadleaf", "tropical"])
def test_biomass_is_plausible_and_grows_with_the_tree(species):
    dbh, heights = np.meshgrid(np.linspace(0.08, 0.7, 20), np.linspace(3, 35, 20))
    kilograms = tree_biomass(dbh, heights, species)
    assert (np.diff(kilograms, axis=1) > 0).all()
    assert (kilograms > 0.8 * np.maximum.accumulate(kilograms, axis=0)).all()
    is_ordinary = heights < 130 * dbh
    per_cylinder = (kilograms / cylinders(dbh, heights))[is_ordinary]
    assert per_cylinder.min() > 80
    assert per_cylinder.max() < 1000


def test_trees_without_a_species_are_the_mix_of_the_others():
    species = ["PIAB"] * 10 + ["PSME"] * 10 + ["FASY"] * 20 + ["", "", "XY"]
    leaf_types = np.array([""] * 40 + ["conifer", "", ""])
    values = biomass(species, leaf_types).values
    assert values[40] == pytest.approx(values[:20].mean())
    assert values[41:] == pytest.approx(values[:41].mean())
    assert biomass(["PIAB", ""]).values[1] == tree_biomass(0.3, 25)


def test_the_species_tell_the_tropics_where_no_latitude_does():
    result = biomass(["Eschweilera coriacea"] * 10 + ["Fabaceae"])
    assert result.values[-1] == pytest.approx(chave(610))
    assert "outside the tropics" not in " ".join(result.methods)


def test_what_is_unknown_widens_the_error():
    errors = [biomass([name] * 1000).error_of_sum() for name in ("Quercus robur", "Quercus", "broadleaf", "")]
    assert errors == sorted(set(errors))
    assert errors[0] == pytest.approx(0.16, abs=0.001)
    one_tree = biomass(["Quercus robur"] * 1000).error_of_sum(np.arange(1000) == 0)
    assert one_tree == pytest.approx(np.hypot(0.16, 0.2))


def test_the_interval_of_an_unknown_stand_holds_a_pure_one():
    unknown = biomass([""] * 100)
    for name in ("Picea abies", "Fagus sylvatica"):
        assert abs(biomass([name]).values[0] / unknown.values[0] - 1) < 1.96 * unknown.error_of_sum()
    assert "half conifer and half broadleaf" in " ".join(unknown.methods)
    assert unknown.notes == []


def test_nothing_is_assumed_without_a_word():
    result = biomass(["PIAB", "Quercus serrata", "Swida controversa", "XY12"], latitude=36)
    unknown, of_genus, without = result.notes
    assert ": XY12. Give" in unknown
    assert ": Quercus serrata (600 kg/m³). Give" in of_genus
    assert ": Swida controversa. Give" in without
    for words in ("PIAB as Picea abies", "Marklund 1988", "Chave et al. 2014", "Zanne et al. 2009"):
        assert words in " ".join(result.methods)


def test_arrays_and_gaps(caplog):
    kilograms = tree_biomass([0.3, 0.3, np.nan, 0, 0.3], 25, ["FASY", np.nan, "FASY", "PIAB", 12.0])
    unknown = tree_biomass(0.3, 25)
    assert kilograms == pytest.approx([0.85 * chave(585), unknown, np.nan, 0, unknown], nan_ok=True)
    assert [record.levelno for record in caplog.records if ": 12. Give" in record.message] == [logging.WARNING]
    assert isinstance(unknown, float)
    assert tree_biomass([], [], []).shape == (0,)
    assert np.isnan(biomass([]).error_of_sum())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((30, 25), "dbh_m holds 30.*in metres"),
        ((0.3, -1), "height_m holds -1"),
        ((0.3, np.inf), "height_m holds inf"),
        (("thick", 25), "isn't a number"),
        (([0.3, 0.4], [20, 21, 22]), "one value for each tree"),
    ],
)
def test_bad_sizes_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        tree_biomass(*arguments)


def test_a_northing_is_no_latitude():
    with pytest.raises(SettingError, match="-90 to 90"):
        tree_biomass(0.3, 25, latitude=5_400_000)


@pytest.mark.parametrize("given", ["species", "leaf type"])
def test_the_median_study_of_felled_trees_is_within_a_tenth(given):
    require((DATA / "harvested").is_dir(), "the harvested trees")
    studies = read_studies()
    for leaf_type in ("conifer", "broadleaf"):
        chosen = [study for study in studies if study.leaf_type == leaf_type]
        shipped = [study.modelled(given)[0] for study in chosen]
        for kilograms in (shipped, [values for values, _ in left_out(chosen, given)]):
            ratios = [values.sum() / study.weights.sum() for values, study in zip(kilograms, chosen, strict=True)]
            assert np.median(ratios) == pytest.approx(1, abs=0.1)
