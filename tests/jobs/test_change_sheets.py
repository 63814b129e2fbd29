"""`change` on two censuses: dead trees, tags, plots and their designs."""

import numpy as np
import pytest
from helpers import column, read_table, treex

from pdal_treex import InputError, SettingError, change

RADIUS = 12.62
ORIGIN = 500_000 + 5_400_000j


def write(path, rows=slice(None), **columns):
    cells = [values[rows] for values in np.broadcast_arrays(*columns.values())]
    path.write_text("\n".join(",".join(map(str, row)) for row in [columns, *zip(*cells, strict=True)]))
    return path


def trees(count, seed=0, radius=RADIUS):
    """Tags, places in a circle round 0, and diameters in centimetres."""
    random = np.random.default_rng(seed)
    places = 0.99 * radius * np.sqrt(random.random(count)) * np.exp(2j * np.pi * random.random(count))
    return np.arange(1, count + 1), places.round(2), random.uniform(12, 50, count).round(1)


def figures(done, name="value"):
    return dict(done["stand"][["figure", name]].tolist())


def basal_area(dbh_cm):
    return np.pi / 4 * (dbh_cm / 100) ** 2


def test_trees_that_are_listed_as_dead_are_mortality(tmp_path):
    tags, places, dbh = trees(30)
    dies, was_dead = tags % 6 == 0, tags == 1
    common = {"tag": tags, "x": places.real, "y": places.imag}
    before = write(tmp_path / "a.csv", **common, dbh_cm=dbh, status=np.where(was_dead, "dead", "alive"))
    status = np.where(dies | was_dead, "dead", "alive")
    after = write(tmp_path / "b.csv", **common, dbh_cm=np.where(dies, 0, dbh + 1.5), status=status)
    done = change(before, after, tmp_path / "out", area=500)
    lives = ~dies & ~was_dead
    true_change = (basal_area(dbh + 1.5) - basal_area(dbh))[lives].sum() - basal_area(dbh[dies]).sum()
    assert (figures(done)["mortality"], figures(done)["survivors"]) == (100, 480)
    assert figures(done)["basal_area_change"] == pytest.approx(20 * true_change, rel=0.001)
    assert set(done["trees"]["fate"][done["trees"]["found_dead"]]) == {"gone"}
    assert any("dead when they were first listed" in note for note in done["notes"])


@pytest.fixture
def four(tmp_path):
    """Four plots 200 m apart that use the same tags. They grow by 1, 2, 3 and 4 cm, and lose 0, 1, 2 and 3 trees."""
    _, places, dbh = trees(100)
    numbers, tags = np.divmod(np.arange(100), 25)
    places = places + ORIGIN + 200 * numbers
    names = np.array(list("abcd"))
    common = {"tag": tags, "x": places.real, "y": places.imag}
    before = write(tmp_path / "a.csv", plot=names[numbers], **common, dbh_cm=dbh)
    later_names = np.char.upper(names[numbers])
    after = write(tmp_path / "b.csv", tags >= numbers, plot=later_names, **common, dbh_cm=dbh + numbers + 1)
    plots = write(tmp_path / "plots.csv", plot=names, x=ORIGIN.real + 200 * np.arange(4), y=ORIGIN.imag, radius=RADIUS)
    return before, after, plots


def test_each_plot_has_a_row_and_the_stand_is_their_mean(four, tmp_path):
    before, after, plots = four
    assert treex("change", before, after, tmp_path / "out", "--plots", plots) == 0
    rows = read_table(tmp_path / "out/change_plots.csv")
    assert [row["plot"] for row in rows] == list("abcd")
    assert column(rows, "mortality") == pytest.approx([0, 20, 40, 60], rel=0.002)
    assert column(rows, "mean_dbh_growth") == pytest.approx([0.01, 0.02, 0.03, 0.04])
    stand = {row["figure"]: row for row in read_table(tmp_path / "out/change_summary.csv")}
    for name in ("survivors", "mortality", "basal_area_growth", "basal_area_change"):
        assert float(stand[name]["value"]) == pytest.approx(column(rows, name).mean(), abs=0.001)
        assert float(stand[name]["standard_error"]) == pytest.approx(column(rows, name).std(ddof=1) / 2, abs=0.001)


def test_no_figure_per_hectare_without_an_area(four, tmp_path):
    done = change(*four[:2], tmp_path / "out")
    assert np.isnan(done["stand"]["value"][done["stand"]["unit"] != "m"]).all()
    assert (figures(done, "trees")["mortality"], figures(done)["mean_dbh_growth"]) == (6, pytest.approx(0.025))
    assert any("--plots" in note for note in done["notes"])
    with pytest.raises(SettingError, match="its own area"):
        change(*four[:2], tmp_path / "out", plots=four[2], area=500)


def test_a_plot_that_was_not_measured_again_is_no_mortality(four, tmp_path):
    before, after, plots = four
    after.write_text("\n".join(line for line in after.read_text().splitlines() if not line.startswith("D")))
    done = change(before, after, tmp_path / "out", plots=plots)
    assert done["plots"]["plot"].tolist() == list("abc")
    assert figures(done, "trees")["mortality"] == 3
    assert any("only one survey has them: D" in note or "only one survey has them: d" in note for note in done["notes"])


def test_plots_are_laid_on_a_survey_that_names_none(four, tmp_path):
    before, after, plots = four
    rows = read_table(after)
    whole = write(tmp_path / "c.csv", **{name: column(rows, name) for name in ("x", "y", "dbh_cm")})
    forwards = change(before, whole, tmp_path / "out", plots=plots)
    backwards = change(whole, before, tmp_path / "out", plots=plots)
    assert forwards["plots"]["mortality"] == pytest.approx([0, 20, 40, 60], rel=0.002)
    assert backwards["plots"]["ingrowth"] == pytest.approx([0, 20, 40, 60], rel=0.002)


def test_tags_pair_trees_without_places(tmp_path):
    tags, _, dbh = trees(30)
    before = write(tmp_path / "a.csv", tags != 30, tag=tags, dbh_cm=dbh)
    after = write(tmp_path / "b.csv", np.arange(29, 1, -1), tag=tags, dbh_cm=dbh + 2)
    done = change(before, after, tmp_path / "out", area=1000)
    assert [figures(done)[name] for name in ("survivors", "mortality", "ingrowth")] == [270, 20, 10]
    assert figures(done)["mean_dbh_growth"] == pytest.approx(0.02)

    renumbered = write(tmp_path / "c.csv", tag=tags[:-1], dbh_cm=dbh[1:] + 2)
    with pytest.raises(InputError, match="only by their tags"):
        change(before, renumbered, tmp_path / "out", area=1000)


@pytest.mark.parametrize("lost", [0, 14, 27])
def test_trees_that_were_numbered_anew_are_paired_by_place(lost, tmp_path):
    tags, places, dbh = trees(30, radius=20)
    before = write(tmp_path / "a.csv", id=tags, x=places.real, y=places.imag, dbh_cm=dbh)
    places, dbh = np.delete(places, lost) * 1j + 5, np.delete(dbh, lost)
    after = write(tmp_path / "b.csv", id=tags[:-1], x=places.real, y=places.imag, dbh_cm=dbh + 2)
    rows = change(before, after, tmp_path / "out")["trees"]
    assert rows["dbh_growth_m"][rows["fate"] == "survivor"] == pytest.approx([0.02] * 29)


def test_a_tag_outlasts_a_mistyped_place_and_tells_planted_rows_apart(tmp_path):
    tags = np.arange(36)
    x, y = 2.0 * np.array(np.divmod(tags, 6))
    before = write(tmp_path / "a.csv", tag=tags, x=x, y=y, dbh_cm=20)
    after = write(tmp_path / "b.csv", tag=tags, x=x + 2 + 30 * (tags == 7), y=y, dbh_cm=21)
    rows = change(before, after, tmp_path / "out")["trees"]
    assert rows["before_id"].tolist() == rows["after_id"].tolist()


@pytest.mark.parametrize(
    "reach",
    [lambda dbh: np.select([dbh < 20, dbh < 35], [6, 10], 15), lambda dbh: dbh / 4],
    ids=["nested", "angle count"],
)
def test_a_sample_of_trees_gives_the_stands_change(reach, tmp_path):
    """Each of 150 plots has 30 trees within 15 m, and its crew lists those from 10 cm that the design takes."""
    random = np.random.default_rng(1)
    tags, places, _ = trees(4500, radius=15)
    dbh = (6 + 45 * random.beta(1.2, 2, 4500)).round(1)
    later_dbh = dbh + random.uniform(2, 4, 4500).round(1)
    dies = random.random(4500) < 0.05
    sheets = []
    for name, sizes, stands in (("a", dbh, True), ("b", later_dbh, ~dies)):
        is_listed = (abs(places) < reach(sizes)) & (sizes >= 10) & stands
        weights = 1e4 / (np.pi * reach(sizes) ** 2)
        sheets.append(
            write(tmp_path / f"{name}.csv", is_listed, plot=tags % 150, tag=tags, dbh_cm=sizes, trees_per_ha=weights)
        )
    done = change(*sheets, tmp_path / "out", min_dbh=0.1)

    per_hectare = 1e4 / (150 * np.pi * (0.99 * 15) ** 2)
    survives, grows_in = (dbh >= 10) & ~dies, (dbh < 10) & (later_dbh >= 10) & ~dies
    true = {
        "survivors": survives.sum(),
        "ingrowth": grows_in.sum(),
        "basal_area_growth": (basal_area(later_dbh) - basal_area(dbh))[survives].sum(),
        "basal_area_mortality": basal_area(dbh[dies & (dbh >= 10)]).sum(),
        "basal_area_ingrowth": basal_area(later_dbh[grows_in]).sum(),
    }
    for name, total in true.items():
        assert figures(done)[name] == pytest.approx(total * per_hectare, abs=3 * figures(done, "standard_error")[name])
    assert figures(done, "standard_error")["basal_area_growth"] < 0.06 * figures(done)["basal_area_growth"]


def test_a_file_of_plots_gives_the_nested_circles(tmp_path):
    """The second tree grows from the inner circle's class into the outer's, and so brings in the fourth."""
    common = {"plot": "p", "tag": np.arange(1, 5), "x": np.array([1, -3, 8, 0]), "y": np.array([2, 1, 0, -9])}
    dbh = np.array([12.0, 19, 40, 19])
    before = write(tmp_path / "a.csv", slice(3), **common, dbh_cm=dbh)
    after = write(tmp_path / "b.csv", **common, dbh_cm=dbh + 2)
    plots = write(tmp_path / "plots.csv", plot="p", x=0, y=0, radius=np.array([5, 10]), min_dbh_cm=np.array([7, 20]))
    done = change(before, after, tmp_path / "out", plots=plots)
    weights = 1e4 / (np.pi * np.array([5, 5, 10]) ** 2)
    assert (figures(done)["survivors"], figures(done)["ingrowth"]) == (pytest.approx(weights.sum()), 0)
    growth = (basal_area(dbh + 2) - basal_area(dbh))[:3]
    assert figures(done)["basal_area_change"] == pytest.approx(weights @ growth)


def test_the_page_shows_only_the_trees_within(tmp_path, capsys):
    tags, places, dbh = trees(60, radius=20)
    common = {"tag": tags, "x": places.real, "y": places.imag}
    before = write(tmp_path / "a.csv", **common, dbh_cm=dbh)
    after = write(tmp_path / "b.csv", **common, dbh_cm=dbh + 2)
    assert treex("change", before, after, tmp_path / "out", "--within", "0,0,12") == 0
    inside = (abs(places) < 12).sum()
    assert capsys.readouterr().out.startswith(f"{inside} survivors")
    page = (tmp_path / "out/change.html").read_text("utf-8")
    assert f"<h3>Survivors</h3><b>{inside}</b>" in page
    assert page.count("<circle") == 3 * inside  # On the two maps, and in the chart of the DBH.
    assert column(read_table(tmp_path / "out/change.csv"), "counted").sum() == inside
