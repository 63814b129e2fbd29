"""`train --field`, from a crew's sheet to a model."""

import re
from dataclasses import replace

import laspy
import numpy as np
import pytest
from helpers import scores, treex

from pdal_treex import InputError, SettingError, TreexError, segment, train
from pdal_treex.canopy.model import Model, shipped_model
from pdal_treex.io.text.reading import UserTables
from pdal_treex.jobs.train.plots import mapped_plots
from pdal_treex.settings import resolve
from pdal_treex.synthetic.scanner import Scanner, scan
from pdal_treex.synthetic.stands import make_stand
from pdal_treex.training.lessons import BY_MAPS

ORIGIN = 500_000 + 5_400_000j
CENTRES = {"west": 17 + 17j, "east": 49 + 19j}
RADIUS = 15
SHIFT = 2.5 - 2j  # Metres by which the sheet is off.


def flown(path, seed, kind, size, north=np.inf):
    """Writes a scan, and returns its trees' places, DBH and heights."""
    stand = make_stand(seed, [kind], size, 1.1, False, grain=5)
    forest = scan(stand, Scanner("aircraft", 1, 8, 0.08, 1))
    type(forest)(*(values[forest.xyz[:, 1] < north] for values in list(vars(forest).values())[:4]), ()).write(path)
    tops = [forest.xyz[forest.tree_ids == tree, 2].max(initial=axis[-1, 2]) for tree, axis in enumerate(stand.axes, 1)]
    return [
        (complex(*axis[0, :2]), 2 * axis[0, 3], top - axis[0, 2]) for axis, top in zip(stand.axes, tops, strict=True)
    ]


def sheet_line(plot, place, dbh, height, status="alive"):
    listed = ORIGIN + place + SHIFT
    return f"{plot},{listed.real:.2f},{listed.imag:.2f},{100 * dbh:.1f},{height:.1f},{status}"


def write_sheet(path, rows, header="plot,x,y,dbh_cm,height_m,status"):
    path.write_text("\n".join([header, *(sheet_line(*row) for row in rows)]))
    return path


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """One scan with two round plots: its folder, and the rows of their sheet."""
    folder = tmp_path_factory.mktemp("survey")
    trees = flown(folder / "scan.laz", 20_032, "spruce", 68, north=40)
    rows = [(name, *tree) for name, centre in CENTRES.items() for tree in trees if abs(tree[0] - centre) < RADIUS]
    write_sheet(folder / "sheet.csv", rows)
    centres = {name: ORIGIN + centre + SHIFT for name, centre in CENTRES.items()}
    lines = [f"{name},{centre.real},{centre.imag},{RADIUS}" for name, centre in centres.items()]
    (folder / "plots.csv").write_text("\n".join(["plot,x,y,radius", *lines]))
    return folder, rows


def read(folder, sheet, plots="plots.csv", columns=None, settings=None):
    chosen = resolve("auto", settings)
    boundaries = plots and folder / plots
    return mapped_plots([folder / "scan.laz"], sheet, boundaries, None, UserTables.of(columns), chosen, 1)


@pytest.mark.parametrize("boundaries", ["plots.csv", pytest.param(None, marks=pytest.mark.slow)])
def test_a_map_that_is_metres_off_is_laid_on_its_trees(survey, boundaries):
    folder, rows = survey
    plots, count, _ = read(folder, folder / "sheet.csv", boundaries)
    assert count == 2
    assert 0.75 * len(rows) < sum(plot.stem_map.counts.sum() for plot in plots) <= len(rows)
    for plot in plots:
        ids = plot.ids_with_points()
        assert np.median(abs(plot.tree_places()[ids] - plot.stem_map.places[ids - 1])) < abs(SHIFT) / 3
        assert plot.stem_map.ground.area < 1.1 * np.pi * RADIUS**2
        is_far = abs(plot.places - plot.stem_map.places[plot.stem_map.counts].mean()) > RADIUS + 6
        assert plot.unlabelled[is_far & (plot.heights > 3)].mean() > 0.8


def test_heights_come_from_the_scan_if_the_sheet_has_none(survey, tmp_path):
    folder, rows = survey
    sheet = write_sheet(tmp_path / "sheet.csv", rows, "plot,x,y,thickness,unused,status")
    plots, _, _ = read(folder, sheet, columns=["dbh=thickness:cm"])
    assert not any(plot.stem_map.has_height.any() for plot in plots)
    heights = np.concatenate([plot.stem_map.heights for plot in plots])
    assert heights.mean() == pytest.approx(np.mean([row[3] for row in rows]), rel=0.1)


def test_nothing_is_known_round_a_dead_tree_or_of_a_plot_with_gaps(survey, tmp_path):
    folder, rows = survey
    west = sorted((row for row in rows if row[0] == "west"), key=lambda row: abs(row[1] - CENTRES["west"]))
    sheet = write_sheet(
        tmp_path / "sheet.csv", [(*west[0], "dead"), *west[1:], *(row for row in rows if row not in west)]
    )
    sheet.write_text(sheet.read_text() + "\neast,,,30,20,alive" * 12)
    (plot,), count, notes = read(folder, sheet)
    assert (count, len(plot.stem_map.ground.interiors)) == (1, 1)
    assert plot.stem_map.counts.sum() < len(west)
    assert "too few of their trees have a sure place: east." in notes[-1]


def test_in_nested_circles_thin_trees_are_known_only_near_the_centre(survey, tmp_path):
    folder, rows = survey
    limit = np.median([row[2] for row in rows])
    listed = [row for row in rows if row[2] >= limit or abs(row[1] - CENTRES[row[0]]) < 8]
    header, *lines = (folder / "plots.csv").read_text().splitlines()
    circles = [f"{line},{100 * limit:.1f}" for line in lines] + [f"{line.rpartition(',')[0]},8,1" for line in lines]
    (tmp_path / "nested.csv").write_text("\n".join([f"{header},min_dbh_cm", *circles]))
    plots, _, _ = read(folder, write_sheet(tmp_path / "sheet.csv", listed), tmp_path / "nested.csv")
    for plot in plots:
        thin_zones = [zone for zone in plot.stem_map.zones if zone.least_dbh < limit - 0.001]
        assert 0 < max(zone.ground.area for zone in thin_zones) < np.pi * 9.5**2
        assert plot.stem_map.ground.area > np.pi * 12**2


def test_sheets_that_would_mislead_are_refused(survey, tmp_path):
    folder, rows = survey
    some_tall = sorted(rows, key=lambda row: -row[3])[: len(rows) // 2 : 3]
    sample = write_sheet(tmp_path / "sample.csv", [(name, place - SHIFT, *sizes) for name, place, *sizes in some_tall])
    with pytest.raises(InputError, match="taken for a sample of trees"):
        read(folder, sample, settings={"stems.shift_sheet": False})
    random = np.random.default_rng(0)
    elsewhere = [(name, CENTRES[name] + complex(*random.uniform(-10, 10, 2)), *sizes) for name, _, *sizes in rows]
    with pytest.raises(InputError, match="has a sure place on the scans"):
        read(folder, write_sheet(tmp_path / "elsewhere.csv", elsewhere))
    (tmp_path / "placeless.csv").write_text("plot,dbh_cm\nwest,30\nwest,25")
    with pytest.raises(InputError, match="no stem map"):
        read(folder, tmp_path / "placeless.csv")
    (tmp_path / "far.csv").write_text("plot,x,y,radius\nwest,600000,5400000,15")
    with pytest.raises(InputError, match="No scan has points in the plots"):
        read(folder, folder / "sheet.csv", tmp_path / "far.csv")


def test_options_that_do_not_go_together_are_refused(survey, tmp_path):
    folder, _ = survey
    sheet, plots = folder / "sheet.csv", folder / "plots.csv"
    for options, message in (
        ({"plots": plots}, "Give that with --field"),
        ({"field": sheet, "fully_labelled": True}, "no labels are read"),
        ({"field": sheet, "plots": plots, "within": [0, 0, 5]}, "either --within"),
    ):
        with pytest.raises(SettingError, match=message):
            train(folder / "scan.laz", tmp_path / "model.npz", **options)
    with pytest.raises(TreexError, match="won't be replaced"):
        train(folder / "scan.laz", sheet, field=sheet)
    assert not any(tmp_path.iterdir())


def test_the_command_writes_a_model_whose_votes_and_selection_have_learned(survey, tmp_path, monkeypatch, capsys):
    brief = replace(BY_MAPS, usual_effort=replace(BY_MAPS.usual_effort, variants=4, steps=4))
    monkeypatch.setattr("pdal_treex.jobs.train.BY_MAPS", brief)
    monkeypatch.setattr("pdal_treex.training.rehearsal._STANDS", (5,))
    monkeypatch.setattr("pdal_treex.training.validation.Trials.supported_share", lambda trials: 1.0)
    folder, _ = survey
    options = ["--field", folder / "sheet.csv", "--plots", folder / "plots.csv"]
    assert treex("train", folder / "scan.laz", tmp_path / "forest.npz", *options) == 0
    assert re.search(r"in 2 plots.*\n.*\nF1 +0\.\d+ before, [01]\.\d+ after\n$", capsys.readouterr().out)
    model, start = Model.load(tmp_path / "forest.npz"), shipped_model()
    are_same = [
        np.array_equal(getattr(model, name).weights[0], getattr(start, name).weights[0])
        for name in ("votes", "score", "selection")
    ]
    assert are_same == [False, True, False]


@pytest.mark.slow
def test_a_stem_map_teaches_its_trees_and_spares_the_crowns_of_another_plot(tmp_path, monkeypatch):
    monkeypatch.setattr("pdal_treex.training.rehearsal._STANDS", (0, 2, 3, 5))
    trees = flown(tmp_path / "mapped.laz", 20_031, "umbrella", 76)
    sheet = write_sheet(tmp_path / "sheet.csv", [("mapped", *tree) for tree in trees])
    done = train(tmp_path / "mapped.laz", tmp_path / "forest.npz", field=sheet)
    assert done["after"]["f1"] > done["before"]["f1"] + 0.03

    flown(tmp_path / "other.laz", 20_033, "umbrella", 60)
    other = laspy.read(tmp_path / "other.laz")
    before, after = (
        scores(segment(other.xyz, model=model).tree_ids, other.ReferenceID) for model in (None, tmp_path / "forest.npz")
    )
    assert after["f1"] > before["f1"] - 0.02
    assert after["miou"] > before["miou"] - 0.02
