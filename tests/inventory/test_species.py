"""Species and leaf types, learned from a sheet or given by the shipped model, and the species' shares of an area."""

from dataclasses import replace

import numpy as np
import pytest

from pdal_treex import plots
from pdal_treex.cloud.patch import Patch, ticks
from pdal_treex.inventory.crown_traits import LEVELS, TRAITS, Signals, crown_traits
from pdal_treex.stand.species import (
    FieldAmounts,
    SeenTrees,
    confusion_table,
    estimate_species,
    species_methods,
    species_shares,
)
from pdal_treex.stand.species.classes import separation
from pdal_treex.stand.taxa import leaf_types_of
from pdal_treex.synthetic.scanner import Scanner, scan
from pdal_treex.synthetic.stands import make_stand

pytestmark = pytest.mark.filterwarnings("error")
SPRUCE, FIR, PINE, BEECH = "Picea abies", "Abies alba", "Pinus sylvestris", "Fagus sylvatica"
LOOKS = {SPRUCE: (0, 0), FIR: (0, 0), PINE: (0, 1), BEECH: (1, 0)}  # Spruce and fir look the same.


def survey(species=tuple(LOOKS), plot_count=8, per_plot=50, contrast=2.0, seed=0):
    """Trees without a shape, so that the shipped model has no say. Each plot has a mixture of its own."""
    random = np.random.default_rng(seed)
    mixtures = random.dirichlet(np.full(len(species), 2.0), plot_count)
    truth = np.concatenate([random.choice(species, per_plot, p=mixture) for mixture in mixtures])
    scans = np.repeat(np.arange(plot_count), per_plot)
    traits = np.full((len(truth), len(TRAITS)), np.nan, np.float32)
    looks = contrast * np.repeat([LOOKS.get(name, (1, 0)) for name in truth], [5, 6], axis=1)
    columns = [TRAITS.index(name) for name in LEVELS] + list(range(TRAITS.index("first_share"), len(TRAITS))[:6])
    traits[:, columns] = 0.15 * (looks + random.normal(size=looks.shape))
    return SeenTrees(traits, random.uniform(0, 30, (len(truth), 2)) + 500 * scans[:, None], scans), truth


def grown(kind, seed):
    forest = scan(make_stand(seed, [kind], cover=1, layered=False, grain=8), Scanner("aircraft", 2, 8, 0.05, 1))
    ids, rows = np.unique(forest.tree_ids, return_index=True)
    patch = Patch(ticks(forest.xyz), np.zeros(3), np.ones(3), None, threads=1)
    traits = crown_traits(patch, np.float32(forest.heights), forest.tree_ids, ids[1:], Signals())
    return SeenTrees(traits, forest.xyz[rows[1:], :2], np.full(len(traits), seed))


def joined(*parts):
    columns = (np.concatenate([getattr(part, name) for part in parts]) for name in ("traits", "places", "scans"))
    return SeenTrees(*columns)


@pytest.fixture(scope="module")
def spruces():
    return joined(*(grown("spruce", seed) for seed in (9001, 9002, 9003)))


@pytest.fixture(scope="module")
def willows():
    return joined(*(grown("willow", seed) for seed in (9004, 9005, 9006)))


def names_of(estimate):
    return {frozenset(each.name.split("/")) for each in estimate.classes}


def test_species_that_look_alike_are_merged_and_the_others_told_apart():
    trees, truth = survey()
    is_out = trees.scans >= 6
    estimate = estimate_species(trees, np.where(is_out, "", truth))
    assert names_of(estimate) == {frozenset([SPRUCE, FIR]), frozenset([PINE]), frozenset([BEECH])}
    assert np.mean(np.char.find(estimate.species_estimated, truth)[is_out] >= 0) > 0.9
    assert np.mean((estimate.leaf_type == leaf_types_of(truth))[is_out]) > 0.93
    assert (estimate.species_estimated[~is_out] == "").all()
    np.testing.assert_array_equal(estimate.leaf_type[~is_out], leaf_types_of(truth[~is_out]))
    np.testing.assert_allclose(estimate.probabilities.sum(axis=1), 1, atol=1e-5)
    header, *rows = confusion_table(estimate)
    assert header[1:-1] == [row[0] for row in rows]
    assert sum(sum(row[1:-1]) for row in rows) == 300
    assert "With whole plots left out in turn, in 6 groups" in " ".join(species_methods(estimate))


def test_a_third_of_wrong_pairs_hardly_harms():
    trees, truth = survey(plot_count=12)
    random = np.random.default_rng(1)
    listed = np.where(random.random(len(truth)) < 1 / 3, random.permutation(truth), truth)
    is_out = trees.scans >= 9
    estimate = estimate_species(trees, np.where(is_out, "", listed))
    assert np.mean((estimate.leaf_type == leaf_types_of(truth))[is_out]) > 0.88


@pytest.mark.parametrize("seed", range(4))
def test_nothing_is_learned_from_noise(seed):
    trees, truth = survey([SPRUCE, PINE, BEECH, "Quercus robur"], contrast=0, seed=seed)
    estimate = estimate_species(trees, np.where(trees.scans < 6, truth, ""))
    assert len(estimate.classes) == 2
    assert (estimate.leaf_type[trees.scans >= 6] == "").all()
    assert "doesn't show that the leaf types can be told apart" in " ".join(species_methods(estimate))


def test_neither_the_scanners_scale_nor_the_trees_order_nor_the_spelling_matters():
    trees, truth = survey()
    listed = np.where(trees.scans < 6, truth, "")
    expected = estimate_species(trees, listed)
    gains = np.float32(np.log(257) * np.isin(TRAITS, LEVELS))
    listed[np.flatnonzero(listed == BEECH)[:9]] = ["FASY", "fagus_sylvatica", "Fagus sylvatica "] * 3
    order = np.random.default_rng(2).permutation(len(trees))
    changed = SeenTrees((trees.traits + gains)[order], trees.places[order], trees.scans[order])
    found = estimate_species(changed, listed[order])
    assert found.classes == expected.classes
    np.testing.assert_allclose(found.probabilities, expected.probabilities[order], atol=0.002)


@pytest.mark.parametrize("gains", [[1] * 8 + [257, 0.1], [1, 3, 0.5, 257, 2, 1, 257, 0.3, 1.5, 4]])
def test_scans_may_differ_in_gain(gains):
    trees, truth = survey(plot_count=10)
    shifts = np.outer(np.log(gains)[trees.scans], np.isin(TRAITS, LEVELS)).astype(np.float32)
    is_out = trees.scans >= 8
    estimate = estimate_species(replace(trees, traits=trees.traits + shifts), np.where(is_out, "", truth))
    assert np.mean((estimate.leaf_type == leaf_types_of(truth))[is_out]) > 0.85


@pytest.mark.parametrize("count", [0, 1, 4, 5, 6, 12])
@pytest.mark.parametrize("species", [[SPRUCE], [SPRUCE, BEECH], ["X1", "X2", BEECH, "conifer"]])
def test_a_few_matched_trees_give_no_wrong_certainty(count, species):
    trees, truth = survey(species, plot_count=1, seed=count)
    estimate = estimate_species(trees, np.where(np.arange(len(truth)) < count, truth, ""))
    np.testing.assert_allclose(estimate.probabilities.sum(axis=1), 1, atol=1e-5)
    assert species_methods(estimate)
    if count < 5:
        assert not (estimate.species_estimated != "").any()
    elif len(species) == 1:
        assert set(estimate.species_estimated[count:]) == {SPRUCE}
        assert confusion_table(estimate) == []
    elif len(set(leaf_types_of(truth[:count]))) > 1:
        is_wrong = (estimate.leaf_type != "") & (estimate.leaf_type != leaf_types_of(truth))
        assert is_wrong[leaf_types_of(truth) != ""].mean() < 0.05


def test_hundreds_of_species_become_one_class_and_keep_their_shares():
    letters = "abcdefghijklmnopqrst"
    trees, truth = survey([f"Inga al{first}{second}a" for first in letters for second in letters], per_plot=120)
    estimate = estimate_species(trees, np.where(trees.scans < 6, truth, ""))
    assert set(estimate.species_estimated[trees.scans >= 6]) == {"broadleaves"}
    found = species_shares(estimate, np.ones(len(trees)), [np.arange(len(trees))], [1e5], field_of(trees, truth, 6))
    assert set(found.species) == set(truth[trees.scans < 6])
    assert found.shares.sum() == pytest.approx(1)
    assert found.shares[0, 0] == pytest.approx(np.mean(truth[trees.scans < 6] == found.species[0]), rel=0.05)


def test_the_users_word_holds_for_all_trees_that_the_sheet_doesnt_name():
    trees, truth = survey()
    is_out = trees.scans >= 6
    listed = np.where(is_out, "", truth)
    pure = estimate_species(trees, listed, given="Quercus robur")
    assert set(pure.species_estimated[is_out]) == {"Quercus robur"}
    np.testing.assert_array_equal(pure.leaf_type, np.where(is_out, "broadleaf", leaf_types_of(truth)))
    conifers = estimate_species(trees, listed, given="Conifers")
    assert set(conifers.leaf_type[is_out]) == {"conifer"}
    assert names_of(conifers) == {frozenset([SPRUCE, FIR]), frozenset([PINE])}
    alone = estimate_species(trees, given="broadleaf")
    assert (set(alone.leaf_type), set(alone.species_estimated)) == ({"broadleaf"}, {""})
    assert set(estimate_species(trees, given="7", codes={"7": SPRUCE}).leaf_type) == {"conifer"}


def test_the_shipped_model_is_right_where_it_is_sure(spruces, willows):
    for trees, right, wrong in ((spruces, "conifer", "broadleaf"), (willows, "broadleaf", "conifer")):
        estimate = estimate_species(trees)
        assert np.mean(estimate.leaf_type == right) > 0.15
        assert np.mean(estimate.leaf_type == wrong) < 0.01
        assert set(estimate.species_estimated) == {""}


def test_the_shipped_model_says_nothing_of_strange_crowns_or_without_ground(spruces):
    without_ground = np.where(np.equal(TRAITS, "height"), np.nan, spruces.traits)
    for traits in (spruces.traits * 9, without_ground, spruces.traits * np.nan):
        assert set(estimate_species(replace(spruces, traits=traits)).leaf_type) == {""}


def test_plots_among_broadleaves_dont_make_a_spruce_stand_broadleaved(spruces, willows):
    listed = np.repeat(["Salix alba", ""], [len(willows), len(spruces)])
    estimate = estimate_species(joined(willows, spruces), listed)
    is_sure = estimate_species(spruces).leaf_type == "conifer"
    assert set(estimate.species_estimated[len(willows) :][is_sure]) == {"conifers"}
    assert "No matched tree is a conifer" in " ".join(species_methods(estimate))


def test_no_trees():
    estimate = estimate_species(SeenTrees(np.zeros((0, len(TRAITS)), np.float32), np.zeros((0, 2)), np.zeros(0, int)))
    assert len(estimate.leaf_type) == 0 and species_methods(estimate) == []
    assert species_shares(estimate, np.zeros(0), [np.zeros(0, int)], [100]).shares.shape == (1, 0)


def test_the_separation_equals_a_count_of_all_pairs():
    random = np.random.default_rng(3)
    is_first = random.random(200) < 0.3
    scores = (random.normal(size=200) + is_first).round(1)
    signs = np.sign(scores[is_first, None] - scores[~is_first])
    assert separation(scores, is_first) == pytest.approx(signs.mean() / 2 + 0.5)


def field_of(trees, truth, plot_count, hidden=()):
    plots = []
    for number in range(plot_count):
        rows = np.flatnonzero(trees.scans == number)
        species = np.array([*truth[rows], *hidden])
        plots.append(FieldAmounts(rows, species, np.ones(len(species)), (500.0 * number, 0.0), 900))
    return plots


def test_shares_take_in_the_hidden_trees_and_their_errors_hold():
    trees, truth = survey(plot_count=50)
    field = field_of(trees, truth, 50, hidden=[BEECH] * 15 + ["Ilex aquifolium"] * 10)
    estimate = estimate_species(trees, np.where(trees.scans < 20, truth, ""))
    areas = [plot.rows for plot in field[20:]]
    found = species_shares(estimate, np.ones(len(trees)), areas, [900] * 30, field[:20])
    true_shares = np.array([[np.mean(plot.species == name) for name in found.species] for plot in field[20:]])
    np.testing.assert_allclose(found.shares.sum(axis=1), 1)
    np.testing.assert_allclose(found.shares.mean(axis=0), true_shares.mean(axis=0), atol=0.04)
    assert np.mean(abs(found.shares - true_shares) < 1.96 * found.errors) > 0.88
    beech = found.species.index(BEECH)
    assert np.std((found.shares - true_shares)[:, beech]) < 0.7 * np.std(true_shares[:, beech])
    assert found.errors[:, beech].mean() < np.std(true_shares[:, beech])
    larger = species_shares(estimate, np.ones(len(trees)), areas, [90_000] * 30, field[:20])
    assert (larger.errors < found.errors / 2).all()


def test_the_shares_of_a_large_area_are_the_mean_of_its_parts():
    trees, truth = survey(plot_count=12)
    trees = replace(trees, places=trees.places % 500 * 0.9)  # Each plot lies in one square of its own scan.
    field = field_of(trees, truth, 12, hidden=[BEECH] * 20)
    areas = [np.arange(len(trees)), *(plot.rows for plot in field)]
    found = species_shares(estimate_species(trees, truth), np.ones(len(trees)), areas, [10_800] + [900] * 12, field)
    np.testing.assert_allclose(found.shares[0], found.shares[1:].mean(axis=0), atol=1e-6)
    listed = np.concatenate([plot.species for plot in field])
    np.testing.assert_allclose(found.shares[0], [np.mean(listed == name) for name in found.species], atol=0.005)


@pytest.mark.parametrize("plot_count", [1, 2, 3])
def test_a_tally_without_places_gives_its_own_shares(plot_count):
    trees, truth = survey()
    field = field_of(trees, truth, plot_count, hidden=["", ""])
    found = species_shares(estimate_species(trees), np.ones(400), [np.arange(400), np.arange(0)], [1e4, 1e4], field)
    expected = [np.mean(truth[trees.scans < plot_count] == name) for name in found.species]
    np.testing.assert_allclose(found.shares, [expected, expected], atol=0.01)
    assert np.isfinite(found.errors).all() == (plot_count == 3)


def test_without_field_plots_the_shares_are_those_of_the_table(spruces):
    sizes = np.arange(len(spruces), dtype=float)
    estimate = estimate_species(spruces, np.where(sizes == 7, BEECH, ""))
    found = species_shares(estimate, sizes, [np.arange(len(sizes)), np.arange(0)], [1e4, 1e4])
    expected = {"unknown": sizes[estimate.leaf_type == ""].sum(), BEECH: 7}
    expected["conifers"] = sizes[estimate.leaf_type == "conifer"].sum()
    assert dict(zip(found.species, found.shares[0] * sizes.sum(), strict=True)) == pytest.approx(expected)
    assert np.isnan(found.shares[1]).all() and np.isnan(found.errors).all()


def test_a_matched_tree_over_the_boundary_is_left_out_with_its_plot(scans, tmp_path):
    """Both plots have such trees. As plots of their own they would make four, which is enough to leave out whole."""
    vercors = scans / "vercors"
    two = [vercors / f"scans/Verc-01-{number}.laz" for number in (1, 2)]
    trees = plots(two, tmp_path, plots=vercors / "plots.csv", field=vercors / "field.csv")["trees"]
    assert len(set(trees["field_plot"][trees["plot"] == ""]) - {""}) == 2
    assert "strips of the plots left out" in (tmp_path / "report.html").read_text("utf-8")
