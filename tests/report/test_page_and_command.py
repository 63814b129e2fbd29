"""What the report's editor shows and lists is what `correct` does."""

from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import laspy
import numpy as np
import pytest
from browsers import complaints, load, text
from limbed_plot import LIMB
from scipy.spatial import KDTree
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys

from pdal_treex import correct, take_inventory
from pdal_treex.corrections.editor import edits_for

USER = (Path(__file__).parent / "user.js").read_text("utf-8")
ROUNDING = 0.002  # Metres. The page's points are off by less, so one so near a ball's edge may be on either side.
PARTS = ["limb join", "limb new", "limb none", "ball join", "ball join", "ball new", "ball none"]
ALL_DEEDS = [*PARTS, "tree join", "tree join", "tree none", "tree new", "delete", "undo"]


class Page:
    """The open report. `user.js` has what can be done in it."""

    def __init__(self, browser, cloud, folder):
        self.browser = browser
        self.cloud = cloud
        self.folder = folder
        self.las = laspy.read(cloud)
        self.before = np.array(self.las.TreeID)
        take_inventory(cloud, folder)
        load(browser, folder / "report.html")
        browser.execute_script(USER)
        self.rows = KDTree(self.las.xyz).query(self.do("places"))[1]  # The cloud's row for each of the page's points.

    def do(self, name, *arguments):
        arguments = [np.array(argument).tolist() for argument in arguments]
        return self.browser.execute_script(f"return user.{name}(...arguments)", *arguments)

    def point_of(self, tree, height):
        rows = self.rows[self.before[self.rows] == tree]
        return self.las.xyz[rows[abs(self.las.HeightAboveGround[rows] - height).argmin()]]

    def on_limb(self, row):
        """Returns the nearest of the limb's points that the page has."""
        return self.las.xyz[self.rows[abs(self.rows - row).argmin()]]

    def correct(self):
        """Saves the marks and applies them. Returns the page's outcome, and the ids `after` the command."""
        outcome = SimpleNamespace(**self.do("outcome"))
        (self.folder / "marks.csv").write_text(outcome.file)
        done = correct(self.cloud, self.folder / "out.laz", self.folder / "marks.csv")
        assert done["notes"] == []
        outcome.after = np.array(laspy.read(self.folder / "out.laz").TreeID)
        outcome.drawn = np.array(outcome.drawn)
        return outcome


@pytest.fixture(scope="module")
def opened(browser, limbed_plot, tmp_path_factory):
    return Page(browser, limbed_plot, tmp_path_factory.mktemp("report"))


@pytest.fixture
def page(opened):
    opened.do("startAgain")
    yield opened
    assert complaints(opened.browser) == []


@pytest.fixture
def moves(monkeypatch):
    """The points that each limb and ball has taken in the latest `correct`."""
    found = []

    def noting_moves(*arguments):
        edits = edits_for(*arguments)
        found[:] = [move.points for move in edits.moves]
        return edits

    monkeypatch.setattr(import_module("pdal_treex.jobs.correct"), "edits_for", noting_moves)
    return found


def expected_trees(page, outcome, moves):
    """Returns the tree for each of the page's points: as drawn, unless a limb took it along and no later ball did.

    It checks that each limb has kept to the listed tree, and off the strokes.
    """
    expected = outcome.drawn.copy()
    is_carried = np.zeros(len(expected), bool)
    is_brushed = np.zeros(len(expected), bool)
    is_on_edge = np.zeros(len(expected), bool)
    for part, moved in zip(outcome.parts, moves, strict=True):
        given = part["given"]
        if part["scope"] == "ball":
            distances = np.linalg.norm(page.las.xyz[page.rows] - part["place"], axis=1)
            is_on_edge |= abs(distances - part["radius"]) < ROUNDING
        else:
            is_taken = np.isin(page.rows, moved) & ~is_on_edge
            is_in_giver = np.isin(np.arange(len(expected)), part["inGiver"])
            if part["action"] != "new":  # A new tree also competes with the giver's neighbours.
                assert (is_in_giver | is_carried)[is_taken].all()
            may_leave_stroke = is_in_giver & is_brushed[given].all()
            assert may_leave_stroke[is_taken & is_brushed].all()
            expected[is_taken] = part["taker"]
            is_carried |= is_taken
        expected[given] = outcome.drawn[given]
        is_carried[given] = False
        is_brushed[given] = part["scope"] == "ball"
    return np.where(is_on_edge, outcome.after[page.rows], expected)


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 40))])
def test_a_random_run_of_marks_does_what_the_page_showed(seed, page, moves):
    random = np.random.default_rng(seed)
    # Whole trees come later, so that some are left to mark.
    deeds = [*random.permutation(PARTS).tolist(), *random.permutation(ALL_DEEDS).tolist()]
    run = [(deed, random.random(5).tolist()) for deed in deeds]
    page.browser.execute_script("for (const [deed, draws] of arguments[0]) user.actAtRandom(deed, 2, draws)", run)
    outcome = page.correct()
    assert len(outcome.lines) >= 8
    assert np.array_equal(outcome.after[page.rows], expected_trees(page, outcome, moves)), outcome.lines


def test_a_tree_goes_though_a_limb_has_taken_the_point_that_names_it(page):
    anchor = page.do("anchorOf", 2)
    page.do("choose", 4)
    page.do("click", page.point_of(2, 1.0), "join", "limb")
    page.do("click", page.point_of(2, 8), "none", "tree")
    outcome = page.correct()
    assert outcome.lines == ["A limb of tree 2 belongs to tree 4", "All of tree 2 is no tree"]
    assert outcome.after[KDTree(page.las.xyz).query(anchor)[1]] == 4
    assert 2 not in outcome.after
    assert np.array_equal(outcome.after[page.before != 2], page.before[page.before != 2])


def test_a_join_after_a_split_goes_to_the_chosen_tree(page):
    anchor = page.do("anchorOf", 2)
    page.do("click", page.point_of(2, 1.0), "new", "limb")
    page.do("choose", 2)
    page.do("click", page.point_of(3, 3), "join", "tree")
    outcome = page.correct()
    assert outcome.lines[1] == "All of tree 3 belongs to tree 2"
    assert outcome.after[KDTree(page.las.xyz).query(anchor)[1]] == 5
    assert set(outcome.after[page.before == 3]) == {2}


@pytest.mark.parametrize("taker", [2, 3])
def test_a_stroke_over_a_marked_limb_holds(taker, page):
    page.do("choose", 3)
    page.do("click", page.on_limb(170), "join", "limb")
    page.do("choose", taker)
    page.do("stroke", [page.on_limb(250)], "join", 2)
    page.do("click", page.on_limb(130), "none", "limb")
    outcome = page.correct()
    assert outcome.lines[1] == f"A stroke on tree 4 belongs to tree {taker}"
    assert set(outcome.after[220:280]) == {taker}
    assert set(outcome.after[100:150]) == {0}


def test_deleting_a_new_trees_first_stroke_gives_nothing_to_another_tree(page):
    page.do("stroke", [page.on_limb(290)], "new", 1)
    page.do("stroke", [page.point_of(3, 3)], "join", 2)
    page.do("click", page.on_limb(290), "none", "tree")
    page.do("stroke", [page.on_limb(150)], "new", 1)
    page.do("delete", 0)
    outcome = page.correct()
    assert ["Left out" in line for line in outcome.lines] == [True, True, False]
    changed = np.flatnonzero(outcome.after != page.before)
    assert set(outcome.after[changed]) == {5}
    assert 150 in changed
    assert set(changed) < set(range(110, 190))


def test_a_stroke_that_starts_on_the_chosen_tree_paints_nothing(page):
    start = page.point_of(3, 3)
    towards_neighbour = page.point_of(2, 3) - start
    azimuth = np.arctan2(-towards_neighbour[0], towards_neighbour[1])
    page.browser.execute_script("Object.assign(editor.scene, {azimuth: arguments[0], elevation: 0})", azimuth)
    lines = {}
    for chosen in (3, 4):
        page.do("choose", chosen)
        page.do("stroke", [start], "join", 2, 40)
        lines[chosen] = text(page.browser, "#marks .place")
    page.browser.execute_script("Object.assign(editor.scene, {azimuth: 0.5, elevation: 0.25})")
    assert lines == {3: [], 4: ["A stroke on tree 3 belongs to tree 4"]}


def test_a_loaded_file_of_version_1_shows_what_it_does(page):
    """Its new tree comes first, so that the row before can join it."""
    stem, limb = page.point_of(2, 1.3), LIMB[200]
    rows = ["{},{},{},join,{},{}".format(*stem, *limb[:2]), "{},{},{},new,,".format(*limb)]
    (page.folder / "old.csv").write_text("\n".join(["x,y,z,action,to_x,to_y", *rows]))
    assert page.do("load", (page.folder / "old.csv").read_text()) == "Loaded 2 rows."
    assert page.do("load", (page.folder / "old.csv").read_text()) == "Loaded 0 rows. The list had 2 already."
    outcome = page.correct()
    assert outcome.lines == ["A limb of tree 4 is a tree of its own", "All of tree 2 belongs to new tree 1"]
    correct(page.cloud, page.folder / "old.laz", page.folder / "old.csv")
    assert np.array_equal(outcome.after, laspy.read(page.folder / "old.laz").TreeID)
    assert set(outcome.after[page.before == 2]) == {5}


def test_the_brush_has_the_size_that_it_shows_after_going_back(page):
    browser = page.browser
    browser.find_element(By.ID, "radius").send_keys(Keys.END)
    assert text(browser, "#brush-size") == ["5 m"]
    browser.get("about:blank")
    browser.back()
    browser.execute_script(USER)
    assert text(browser, "#brush-size") == [f"{browser.execute_script('return editor.radius')} m"]
