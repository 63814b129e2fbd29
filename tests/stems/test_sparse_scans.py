"""The paper's presets on scans that are sparser than it assumes, and on those that show no stems."""

import laspy
import numpy as np
import pytest
from helpers import TREES, between, gathered, run_pdal, scores, template, ticks, treex

from pdal_treex import InputError, segment, tile
from pdal_treex.settings import PRESETS, resolve
from pdal_treex.stems.paper.scaling import assumed_spacing, coarser_steps, scaled
from pdal_treex.stems.paper.spacing import local_spacings
from pdal_treex.synthetic import Forest, Tree, make_forest
from pdal_treex.synthetic.scanner import Scanner, scan
from pdal_treex.synthetic.stands import make_stand

FIXED = {"stems.fixed_thresholds": True}
NAMES_AUTO = r"auto preset, or treex_auto\.json"
both_presets = pytest.mark.parametrize("preset", ["tls", "uls"])


def part_of(forest, rows):
    return Forest(forest.xyz[rows], forest.intensity[rows], forest.tree_ids[rows], forest.heights[rows], forest.trees)


def without_stems(forest, but=()):
    """The forest with no tree's points under 5.5 m, except those of the trees in `but`."""
    return part_of(forest, (forest.heights > 5.5) | np.isin(forest.tree_ids, [0, *but]))


@pytest.fixture(scope="module")
def stand():
    """Sixteen trees with touching crowns, at 6 cm between the points on bark."""
    return make_forest(seed=5, size=18, density=280)


@pytest.mark.parametrize("spacing", [0.02, 0.05, 0.12])
def test_the_spacing_of_points_on_bark_is_measured(spacing):
    random = np.random.default_rng(1)
    radius = 0.3
    count = round(2 * np.pi * radius * 3 / spacing**2)
    angles = random.uniform(0, 2 * np.pi, count)
    points = ticks(np.column_stack([radius * np.cos(angles), radius * np.sin(angles), random.uniform(1, 4, count)]))
    assert local_spacings(points, 2) == pytest.approx(spacing, rel=0.15)


def test_the_presets_assume_the_spacings_that_the_docs_state():
    assert assumed_spacing(PRESETS["tls"].stems) == pytest.approx(0.015, abs=0.0005)
    assert assumed_spacing(PRESETS["uls"].stems) == pytest.approx(0.06, abs=0.002)


@pytest.mark.parametrize("changes", [{}, {"layers": 1, "sample_layers": 1}, {"layer_height": 3}, {"min_extent": None}])
@pytest.mark.parametrize("preset", ["tls", "uls", "original"])
def test_scaled_thresholds_are_valid_settings(preset, changes):
    settings = resolve(preset, {"stems": changes}).stems
    for step in coarser_steps(settings):
        coarse = scaled(settings, step)
        assert 1 <= coarse.sample_layers <= coarse.layers <= settings.layers
        assert coarse.layer_height >= settings.layer_height
        assert coarse.min_circle_points >= 3


@pytest.mark.parametrize(("preset", "density"), [("tls", 600), ("tls", 250), ("tls", 80), ("uls", 40)])
def test_a_thinned_scan_gets_its_trees(preset, density):
    forest = make_forest(size=10, trees=TREES, density=density)
    result = segment(forest.xyz, forest.intensity, preset)
    assert scores(result.tree_ids, forest.tree_ids)["f1"] == 1


@pytest.mark.parametrize("scanner", [Scanner("tripod", 1, 1200, 0.005, 1.5), Scanner("walk", 6, 200, 0.015, 0.7)])
def test_a_sparse_scan_from_the_ground(scanner):
    view = scan(make_stand(20_005, ["broadleaf", "pine"], size=24, cover=0.9, layered=False), scanner)
    assert scores(segment(view.xyz, preset="tls").tree_ids, view.tree_ids)["f1"] >= 0.8


def test_each_stem_is_judged_by_the_spacing_on_it(forest):
    kept_shares = np.array([0.2, 1, 0.2, 0.03, 1])  # By tree id.
    uneven = part_of(forest, np.random.default_rng(0).random(len(forest.xyz)) < kept_shares[forest.tree_ids])
    assert len(segment(uneven.xyz, preset="tls", settings=FIXED).trees) == 2
    result = segment(uneven.xyz, preset="tls")
    assert result.trees["x"] == pytest.approx([tree.x for tree in TREES], abs=0.05)
    numbers = result.candidates["candidate"][result.candidates["step"] == "point_count"]
    assert numbers.tolist() == list(range(1, result.summary["candidates"] + 1))


@both_presets
def test_a_dense_scan_gets_the_papers_result(preset, forest, results):
    fixed = segment(forest.xyz, forest.intensity, preset, settings=FIXED)
    assert np.array_equal(fixed.tree_ids, results[preset].tree_ids)
    assert np.array_equal(fixed.stem_ids, results[preset].stem_ids)


def test_a_stem_that_is_seen_in_two_strips_is_one_tree():
    forest = make_forest(size=6, shrubs=0, slope=0, density=1700, trees=[Tree(3, 3, 0.5, 9, 1, 6)])
    strips = part_of(forest, (abs(forest.xyz[:, 0] - 3) > 0.07) | (forest.tree_ids == 0))
    assert len(segment(strips.xyz, preset="tls", settings=FIXED).trees) == 2
    assert len(segment(strips.xyz, preset="tls").trees) == 1


def test_order_and_threads_do_not_matter(stand):
    order = np.random.default_rng(0).permutation(len(stand.xyz))
    first = segment(stand.xyz, stand.intensity, "tls", threads=1)
    second = segment(stand.xyz[order], stand.intensity[order], "tls", threads=3)
    assert len(first.trees) == len(stand.trees)
    assert np.array_equal(first.tree_ids[order], second.tree_ids)


def test_a_thinned_scan_through_pdal(thin, pdal_program, tmp_path):
    run_pdal(between(thin, tmp_path / "out.las", template("tls")[1:-1], "tls"))
    out = laspy.read(tmp_path / "out.las")
    assert scores(out.TreeID, out.ReferenceID)["f1"] == 1
    assert np.array_equal(out.TreeID, segment(thin, preset="tls").tree_ids)


@both_presets
@pytest.mark.parametrize(("shown", "said"), [((), "no stem"), ((6,), "only 1 stem"), ((1, 2), "only 2 stems")])
def test_a_canopy_without_its_stems_stops(preset, shown, said, stand):
    with pytest.raises(InputError, match=f"The {preset} preset found {said} .*{NAMES_AUTO}"):
        segment(without_stems(stand, but=shown).xyz, preset=preset)


def test_the_template_stops_and_writes_nothing(stand, pdal_program, tmp_path):
    without_stems(stand).write(tmp_path / "in.laz")
    done = run_pdal(between(tmp_path / "in.laz", tmp_path / "out.laz", template("tls")[1:-1], "tls"), check=False)
    assert done.returncode != 0
    assert "treex_auto.json" in done.stderr.splitlines()[0]
    assert not (tmp_path / "out.laz").exists()


def test_the_command_writes_nothing_when_it_stops(stand, tmp_path, capsys):
    without_stems(stand).write(tmp_path / "in.laz")
    assert treex("segment", tmp_path / "in.laz", tmp_path / "out.laz", "--preset", "tls") != 0
    assert "treex_auto.json" in capsys.readouterr().err
    assert not (tmp_path / "out.laz").exists()


@pytest.mark.parametrize(("preset", "settings"), [("tls", FIXED), ("original", {}), ("tls", {"cloud.checks": False})])
def test_the_stop_is_a_note_with_fixed_thresholds_or_without_checks(preset, settings, stand):
    result = segment(without_stems(stand).xyz, preset=preset, settings=settings)
    assert len(result.trees) == 0
    assert "treex_auto.json" in result.summary["notes"][-1]


@both_presets
@pytest.mark.parametrize("shrubs", [0, 0.3])
def test_a_clearing_is_no_failure(preset, shrubs):
    assert len(segment(make_forest(size=15, trees=[], shrubs=shrubs, density=400).xyz, preset=preset).trees) == 0


def test_crowns_that_reach_into_a_clearing_are_no_failure():
    trees = [Tree(1, y, crown_radius=2.5) for y in range(2, 20, 4)]
    xyz = make_forest(size=20, trees=trees, density=200).xyz
    assert len(segment(xyz[xyz[:, 0] > 1.6], preset="tls").trees) == 0


def test_a_lone_tree_with_a_wide_crown_is_no_failure():
    forest = make_forest(size=22, trees=[Tree(11, 11, 0.7, 14, 8, 5)], density=150)
    assert len(segment(forest.xyz, preset="tls").trees) == 1


def test_the_users_limits_explain_a_lack_of_trees_only_where_stems_show(stand):
    limits = {"stems.min_diameter": 0.8}
    assert len(segment(stand.xyz, preset="tls", settings=limits).trees) == 0
    with pytest.raises(InputError, match=NAMES_AUTO):
        segment(without_stems(stand).xyz, preset="tls", settings=limits)


def test_a_list_of_one_known_stem_is_no_failure(stand, tmp_path):
    (tmp_path / "known.csv").write_text(f"id,x,y\n1,{stand.trees[5].x},{stand.trees[5].y}\n")
    assert len(segment(stand.xyz, preset="tls", stems=tmp_path / "known.csv").trees) == 1


def test_tiles_agree_on_a_thinned_scan_and_are_judged_as_a_whole(stand, client, tmp_path):
    options = {"tile_size": 9, "buffer": 3, "scheduler": client}
    shown = [number for number, tree in enumerate(stand.trees, 1) if tree.x > 9 or tree.y > 9]
    without_stems(stand, but=shown).write(tmp_path / "most.laz")
    assert tile(tmp_path / "most.laz", tmp_path / "most", "tls", **options)["trees"] == len(shown)
    whole = segment(tmp_path / "most.laz", preset="tls")
    assert np.count_nonzero(gathered(tmp_path / "most")["StemID"]) == pytest.approx(
        np.count_nonzero(whole.stem_ids), rel=0.01
    )

    without_stems(stand, but=[1]).write(tmp_path / "one.laz")
    with pytest.raises(InputError, match=NAMES_AUTO):
        tile(tmp_path / "one.laz", tmp_path / "one", "tls", **options)
    assert not list((tmp_path / "one/tiles").iterdir())
