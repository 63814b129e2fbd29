"""What a stem map says of found trees, and the labels that are guessed from one."""

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from pdal_treex.canopy.model import shipped_model
from pdal_treex.inventory.matching import TreeList
from pdal_treex.inventory.scores import match
from pdal_treex.stand.height_curve import HeightCurve
from pdal_treex.synthetic.scanner import Scanner, scan
from pdal_treex.synthetic.stands import make_stand
from pdal_treex.training.folds import folds_of
from pdal_treex.training.found import FoundTrees
from pdal_treex.training.mapped import mapped_plot
from pdal_treex.training.mapped_candidates import MappedCandidates
from pdal_treex.training.plots import TrainingPlot, axis_at
from pdal_treex.training.stem_map import StemMap, Zone
from pdal_treex.training.variants import Variant

CURVE = HeightCurve.fitted(np.zeros(0), np.zeros(0))  # A tree of 25 cm is 18 m high.
EVERYWHERE = [Zone(shapely.box(-999, -999, 999, 999), 0.01)]


def map_of(places, heights, zones=EVERYWHERE, dbh=0.3):
    known = np.ones(len(places), bool)
    return StemMap(np.array(places, complex), dbh * known, np.array(heights, float), known, known, zones, CURVE)


def found(places, heights, dbh=np.nan):
    dbh = dbh * np.ones(len(places))
    return TreeList(np.array(places, complex), dbh, np.array(heights, float), np.isnan(dbh))


@given(st.integers(0, 2**32 - 1))
def test_pairs_are_one_to_one_and_leave_no_two_trees_in_reach(seed):
    random = np.random.default_rng(seed)
    stem_map = map_of(random.uniform(0, 20, (15, 2)) @ [1, 1j], random.uniform(5, 25, 15))
    trees = found(random.uniform(0, 20, (12, 2)) @ [1, 1j], random.uniform(5, 25, 12))
    partners = stem_map.partners(trees).tolist()
    for row, partner in enumerate(partners):
        gaps = np.hypot(abs(stem_map.places - trees.places[row]), stem_map.heights - trees.heights[row])
        in_reach = set(np.flatnonzero(gaps < 2.1 + 0.14 * stem_map.heights).tolist())
        assert in_reach <= set(partners) if partner < 0 else partner in in_reach and partners.count(partner) == 1


def test_a_stem_has_to_stand_nearer_than_a_top():
    stem_map = map_of([0], [20])
    assert stem_map.partners(found([3], [20])).tolist() == [0]
    assert stem_map.partners(found([3], [20], dbh=0.3)).tolist() == [-1]
    assert stem_map.partners(found([1], [9], dbh=0.3)).tolist() == [0]


def test_only_what_the_crew_would_have_listed_is_false():
    zones = [Zone(shapely.Point(0, 0).buffer(30), 0.25), Zone(shapely.Point(0, 0).buffer(10), 0.05)]
    stem_map = map_of([-20], [25], zones)
    crowns = found([-20, 20, 20j, 5, 40], [25, 35, 9, 12, 35])
    are_found, falseness = stem_map.outcomes(crowns)
    assert are_found.tolist() == [True]
    assert falseness == pytest.approx([0, 1, 0, 1, 0], abs=0.01)
    assert stem_map.outcomes(found([20, 20j], [9, 35], dbh=np.array([0.4, 0.1])))[1] == pytest.approx([1, 0], abs=0.01)


def scanned(stand, scanner):
    """The true plot, its points without labels, and a map whose places are 0.3 m off."""
    forest = scan(stand, scanner)
    truth = TrainingPlot.of(forest.xyz, forest.heights, forest.tree_ids, stand.axes)
    errors = np.random.default_rng(0).normal(0, 0.3, (len(stand.axes), 2)) @ [1, 1j]
    places = np.array([complex(*axis[0, :2]) for axis in stand.axes]) + errors
    heights = [
        forest.xyz[forest.tree_ids == tree, 2].max(initial=axis[-1, 2]) - axis[0, 2]
        for tree, axis in enumerate(stand.axes, 1)
    ]
    dbh = np.array([2 * axis[0, 3] for axis in stand.axes])
    bare = TrainingPlot.of(forest.xyz, forest.heights, 0 * forest.tree_ids, [])
    return truth, bare, map_of(places, heights, dbh=dbh)


@pytest.fixture(scope="module")
def flown():
    truth, bare, stem_map = scanned(
        make_stand(20_005, ["spruce"], 28, 1.5, True, grain=5), Scanner("aircraft", 1, 12, 0.08, 1)
    )
    return truth, mapped_plot(bare, stem_map, shipped_model())


def test_guessed_crowns_hold_the_trees_that_the_model_missed(flown):
    truth, plot = flown
    guessed = match(plot.tree_ids, truth.tree_ids)
    unaided = match(FoundTrees.of(shipped_model(), plot).tree_ids, truth.tree_ids)
    assert guessed.iou.mean() > max(unaided.iou.mean(), 0.5)
    assert np.mean(guessed.predicted_ids == guessed.reference_ids) > 0.8


def test_from_the_ground_trees_keep_their_points_and_get_measured_axes():
    truth, bare, stem_map = scanned(make_stand(20_002, ["pine"], 14, 0.8, False), Scanner("drone", 1, 600, 0.01, 1))
    unaided = FoundTrees.of(shipped_model(), bare)
    stems = np.flatnonzero(~unaided.trees.are_crowns)
    unlisted, *listed = stem_map.partners(unaided.trees)[stems].tolist()
    plot = mapped_plot(bare, stem_map.among(np.arange(len(stem_map.places)) != unlisted), shipped_model())
    assert plot.unlabelled[unaided.tree_ids == stems[0] + 1].all()
    assert len(listed) >= 3
    errors = []
    for stem, row in zip(stems[1:], listed, strict=True):
        tree_id = row + (row < unlisted)
        assert np.mean(plot.tree_ids[unaided.tree_ids == stem + 1] == tree_id) > 0.9
        x, y, z, radius = plot.axes[tree_id - 1][0]
        true_place, true_radius = axis_at(truth.axes[row], z)
        errors.append(abs(x + 1j * y - true_place) + abs(radius - true_radius))
    assert np.mean(np.array(errors) < 0.1) > 0.6


def test_a_variants_candidates_are_compared_with_the_map_in_its_own_frame(flown):
    _, plot = flown
    model = shipped_model()
    for seed in range(3):
        case = MappedCandidates.of(plot, Variant.of(plot, np.random.default_rng(seed)), model.votes)
        tallest = case.stem_map.among(case.stem_map.heights > np.quantile(case.stem_map.heights, 0.7))
        assert np.median(tallest.misfits(case.trees).min(axis=0)) < 0.25


def test_a_pupil_knows_nothing_of_the_map_where_it_is_scored(flown):
    _, plot = flown
    folds = folds_of([plot])
    assert sum(fold.scored[0].stem_map.counts.astype(int) for fold in folds).tolist() == [1] * len(plot.axes)
    for fold in folds:
        (learned,), (scored,) = fold.learned, fold.scored
        held_out = scored.stem_map.among(scored.stem_map.counts)
        assert not learned.stem_map.chances_to_be_mapped(found(held_out.places, held_out.heights)).any()
        assert not np.isin(learned.tree_ids, np.flatnonzero(scored.stem_map.counts) + 1).any()
