"""`change`: fates, growth and the stand's figures."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pyogrio
import pytest
from helpers import read_table, treex
from remeasuring import SCANNERS, five_years, moved

from pdal_treex import InputError, change, tile
from pdal_treex.synthetic import make_forest, random_trees

TREES = random_trees(8, 24, 4.2)
FELLED, PLANTED, UNLABELLED, SHADOWED, STUNTED = 6, 12, 16, 18, 11  # Each is a row of TREES.
GAIN = 0.02


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
    """The later one is moved, and lacks its southern row. One tree has no label in it, and one lies in a shadow."""
    folder = tmp_path_factory.mktemp("dates")
    later = [
        replace(tree, dbh=tree.dbh + GAIN * (n != STUNTED), height=tree.height + 1.5) for n, tree in enumerate(TREES)
    ]
    for name, trees, absent in (("before", TREES, PLANTED), ("after", later, FELLED)):
        forest = make_forest(len(name), 24, trees, 300)
        (x, y, _), ids = forest.xyz.T, forest.tree_ids
        kept = (ids != absent + 1) | (forest.heights < 0.3)
        if name == "after":
            shadow = (np.hypot(x - TREES[SHADOWED].x, y - TREES[SHADOWED].y) < 1.8) | (ids == SHADOWED + 1)
            kept &= np.where(ids == 0, y > 5.7, (ids - 1) % 5 != 0) & ~shadow
            forest = replace(forest, xyz=moved(forest.xyz, 3 + 2j, 25, 40))
        ids = ids * ~np.isin(ids - 1, [absent, UNLABELLED if name == "after" else absent])
        type(forest)(forest.xyz[kept], forest.intensity[kept], ids[kept], forest.heights[kept], ()).write(
            folder / f"{name}.laz"
        )
    return folder / "before.laz", folder / "after.laz"


def test_every_fate_and_the_stands_figures(scans, tmp_path, capsys):
    assert treex("change", *scans, tmp_path, "--id", "ReferenceID", "--years", 4, "--area", 500) == 0
    assert capsys.readouterr().out.startswith("16 survivors, 1 gone, 1 new, 7 unseen")
    rows = {int(row["before_id"] or row["after_id"]) - 1: row for row in read_table(tmp_path / "change.csv")}
    unseen = dict.fromkeys([UNLABELLED, SHADOWED, *range(0, 25, 5)], "unseen")
    assert {n: row["fate"] for n, row in rows.items() if row["fate"] != "survivor"} == {
        FELLED: "gone",
        PLANTED: "new",
    } | unseen
    survivors = [n for n, row in rows.items() if row["fate"] == "survivor"]
    for n in survivors:
        assert rows[n]["before_id"] == rows[n]["after_id"]
        assert float(rows[n]["dbh_growth_m"]) == pytest.approx(GAIN * (n != STUNTED), abs=0.005)
        assert float(rows[n]["height_growth_m"]) == pytest.approx(1.5, abs=0.3)
        assert rows[n]["dbh_change"] == ("under the noise" if n == STUNTED else "grown")

    stand = {row["figure"]: row for row in read_table(tmp_path / "change_summary.csv")}
    growth = sum((TREES[n].dbh + GAIN) ** 2 - TREES[n].dbh ** 2 for n in survivors if n != STUNTED)
    lost, won = TREES[FELLED].dbh ** 2, (TREES[PLANTED].dbh + GAIN) ** 2
    for name, squares in {"growth": growth, "mortality": lost, "ingrowth": won, "change": growth - lost + won}.items():
        assert float(stand[f"basal_area_{name}"]["value"]) == pytest.approx(20 * np.pi / 4 * squares, rel=0.06)
    assert (stand["mortality"]["value"], stand["mortality"]["per_year"]) == ("20.0000", "5.0000")
    facts = pyogrio.read_info(tmp_path / "change.gpkg")
    assert (facts["features"], facts["crs"]) == (25, "EPSG:25832")
    assert (tmp_path / "change.html").read_text("utf-8").count("<svg") == 4


def test_tables_and_a_tile_run_give_the_clouds_pairs(scans, client, tmp_path):
    def pairs(before, after):
        rows = change(before, after, tmp_path / "change")["trees"]
        return rows[rows["fate"] == "survivor"][["before_id", "after_id"]].tolist(), Counter(rows["fate"].tolist())

    for name, path in zip("ab", scans, strict=True):
        assert treex("segment", path, tmp_path / f"{name}.laz", "--table", tmp_path / f"{name}.csv") == 0
    tile(scans[0], tmp_path / "run", tile_size=12, scheduler=client)
    of_clouds = pairs(tmp_path / "a.laz", tmp_path / "b.laz")
    assert of_clouds[1] == {"survivor": 17, "gone": 1, "new": 1, "unseen": 6}
    assert pairs(tmp_path / "run", tmp_path / "b.laz") == pairs(tmp_path / "a.csv", tmp_path / "b.laz") == of_clouds
    assert pairs(tmp_path / "a.csv", tmp_path / "b.csv")[0] == of_clouds[0]


def test_a_survivor_that_crosses_the_threshold_is_ingrowth(tmp_path):
    for name, gain in (("a", 0), ("b", 1.5)):
        rows = (f"{n},{tree.x},{tree.y},{(6 if n < 3 else 20) + gain}" for n, tree in enumerate(TREES))
        (tmp_path / f"{name}.csv").write_text("\n".join(["id,x,y,dbh_cm", *rows]))
    done = change(tmp_path / "a.csv", tmp_path / "b.csv", tmp_path, within=(0, 0, 25, 40), min_dbh=0.07)
    stand = dict(done["stand"][["figure", "value"]].tolist())
    assert (stand["survivors"], stand["ingrowth"], stand["mortality"], done["notes"]) == (220, 30, 0, [])
    assert "named first" in change(tmp_path / "b.csv", tmp_path / "a.csv", tmp_path)["notes"][0]


def test_other_places_are_refused_and_nothing_is_written(scans, tmp_path):
    rows = np.random.default_rng(0).uniform([0, 500_002, 5_400_002], [1, 500_022, 5_400_022], (20, 3))
    np.savetxt(tmp_path / "other.csv", rows, delimiter=",", header="id,x,y", comments="")
    with pytest.raises(InputError, match=r"no fit.*--no-shift"):
        change(tmp_path / "other.csv", scans[1], tmp_path / "out", id="ReferenceID")
    with pytest.raises(InputError, match="No such file"):
        change(scans[0], tmp_path / "missing.csv", tmp_path / "out")
    assert list((tmp_path / "out").iterdir()) == []


def test_five_years_of_a_stand_with_shadows(tmp_path):
    fates, share, errors = five_years(3, SCANNERS["walk"], tmp_path, 20)
    assert fates["wrong"] == 0 < fates["right"]
    assert share == pytest.approx(1, abs=0.1)
    assert (abs(errors) < 2).mean() > 0.8
