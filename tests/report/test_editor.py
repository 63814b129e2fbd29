"""Correcting trees in the report, through to the commands that it shows."""

import shlex
import shutil
from pathlib import Path

import laspy
import numpy as np
import pytest
from browsers import click_at, complaints, drag, load, point_at, text, touch
from helpers import ORIGIN, read_table, treex
from limbed_plot import LIMB
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import Select, WebDriverWait

from pdal_treex import correct, take_inventory

THIRD_STEM = ORIGIN + np.array([6.9, 7.1, 3.5])


@pytest.fixture
def page(browser, limbed_plot, tmp_path, monkeypatch):
    """With the whole plot in view, tree 3 chosen, and no marks."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(limbed_plot, "my trees.laz")
    assert treex("inventory", "my trees.laz", "first", "--min-dbh", 0.1) == 0
    load(browser, tmp_path / "first/report.html")
    browser.execute_script("localStorage.clear(); editor.list.refresh()")
    show_all(browser)
    yield browser
    assert complaints(browser) == []


def show_all(browser):
    Select(browser.find_element(By.ID, "extent")).select_by_value("plot")
    use(browser, "choose", "limb")
    click(browser, THIRD_STEM)
    assert text(browser, "#taker") == ["tree 3"]


def use(browser, *values):
    for value in values:
        browser.find_element(By.CSS_SELECTOR, f"input[value={value}]").click()


def pixels(browser, places):
    return browser.execute_script(
        "return arguments[0].map((own) => editor.scene.project(own))", np.array(places).tolist()
    )


def click(browser, place, times=1):
    click_at(browser, "overlay", pixels(browser, [place])[0], times)


def marks(browser):
    return text(browser, "#marks .place")


def shown(browser):
    """How many points the view gives each tree."""
    return browser.execute_script(
        "const counts = {}; for (const {tree, part} of editor.scene.clouds)"
        "counts[nameOf(tree)] = (counts[nameOf(tree)] ?? 0) + part.points.length; return counts"
    )


def save_and_run(browser, downloads):
    """Returns the commands."""
    browser.find_element(By.ID, "save").click()
    commands = [shlex.split(line) for line in text(browser, "#commands")[0].splitlines()]
    saved = downloads / commands[0][5]
    WebDriverWait(browser, 30, 0.05).until(lambda _: saved.exists() and saved.stat().st_size)
    shutil.copy(saved, ".")
    assert [treex(*words[1:]) for words in commands] == [0, 0]
    return commands


def test_two_rounds_of_marks(page, downloads, tmp_path):
    use(page, "join")
    click(page, LIMB[170])
    assert marks(page) == ["A limb of tree 4 belongs to tree 3"]
    first = save_and_run(page, downloads)
    assert first[0][:4] == ["pdal-treex", "correct", "my trees.laz", "my trees_v2.laz"]
    assert "--min-dbh=0.1" in first[1]
    assert (laspy.read("my trees_v2.laz").TreeID[:300] == 3).mean() > 0.85

    load(page, tmp_path / first[1][3] / "report.html")
    assert text(page, "#marks small") == ["Applied."]
    show_all(page)
    before = shown(page)
    use(page, "none", "tree")
    click(page, THIRD_STEM, times=2)
    assert marks(page) == ["A limb of tree 4 belongs to tree 3", "All of tree 3 is no tree"]
    assert shown(page)["no tree"] == before["no tree"] + before["tree 3"]
    second = save_and_run(page, downloads)
    assert (second[0][3], len(read_table(second[0][5]))) == ("my trees_v3.laz", 1)
    assert set(laspy.read("my trees_v3.laz").TreeID) == {0, 1, 2, 4}


@pytest.mark.parametrize("by", [drag, touch])
def test_a_stroke_shows_what_the_command_will_do(by, page, downloads):
    before, turned = shown(page), page.execute_script("return editor.scene.azimuth")
    use(page, "join", "ball")
    page.execute_script("byId('radius').value = 2")
    by(page, "overlay", pixels(page, LIMB[:80:-20]))
    assert marks(page) == ["A stroke on tree 4 belongs to tree 3"]
    assert page.execute_script("return editor.scene.azimuth") == turned
    gained = shown(page)["tree 3"] - before["tree 3"]
    assert gained == before["tree 4"] - shown(page)["tree 4"] > 25
    commands = save_and_run(page, downloads)
    assert len(read_table(commands[0][5])) > 2
    ids = laspy.read(commands[0][3]).TreeID
    assert (ids[130:300] == 3).all()
    load(page, Path(commands[1][3], "report.html").resolve())
    show_all(page)
    assert shown(page)["tree 3"] == before["tree 3"] + gained
    assert marks(page) == ["A stroke on tree 4 belongs to tree 3"]


def test_a_new_tree_is_painted_in_several_strokes(page, downloads):
    use(page, "new", "ball")
    page.execute_script("byId('radius').value = 2")
    click(page, LIMB[290])
    click(page, LIMB[220])
    assert marks(page) == ["A stroke on tree 4 is a tree of its own", "A stroke on tree 4 belongs to new tree 1"]
    assert (laspy.read(save_and_run(page, downloads)[0][3]).TreeID[200:300] == 5).all()


def test_undo_takes_back_one_step_also_after_a_reload(page):
    before = shown(page)
    use(page, "none", "ball")
    drag(page, "overlay", pixels(page, LIMB[:150:-30]))
    use(page, "tree")
    click(page, THIRD_STEM, times=2)
    page.find_element(By.CSS_SELECTOR, "#marks .delete").click()
    page.refresh()
    counts = [len(marks(page))]
    for _ in range(3):
        page.find_element(By.ID, "undo").click()
        counts.append(len(marks(page)))
    assert counts == [1, 2, 1, 0]
    assert not page.find_element(By.ID, "undo").is_enabled()
    show_all(page)
    assert shown(page) == before


def test_two_tabs_keep_each_others_marks(page, tmp_path):
    las = laspy.read("my trees.laz")
    las.TreeID = las.TreeID * (las.TreeID != 1)
    las.write("other.laz")
    take_inventory("other.laz", "other")
    first = page.current_window_handle
    page.switch_to.new_window("tab")
    for folder, place in (("first", LIMB[290]), ("other", LIMB[200])):
        page.get((tmp_path / folder / "report.html").as_uri())
        show_all(page)
        use(page, "none")
        click(page, place)
        assert len(marks(page)) == 1
    page.close()
    page.switch_to.window(first)
    WebDriverWait(page, 10, 0.05).until(lambda _: len(marks(page)) == 1)
    use(page, "join")
    click(page, LIMB[100])
    page.refresh()
    assert marks(page) == ["A limb of tree 4 is no tree", "A limb of tree 4 belongs to tree 3"]
    page.get((tmp_path / "other/report.html").as_uri())
    assert len(marks(page)) == 1


def test_loading_checks_the_plot_and_the_list_leads_to_the_place(page, tmp_path):
    def loaded(*rows):
        (tmp_path / "c.csv").write_text("\r\n".join(["x,y,z,action,to_x,to_y", *rows]))
        page.execute_script("byId('hint').textContent = '?'")
        page.find_element(By.ID, "file").send_keys(str(tmp_path / "c.csv"))
        WebDriverWait(page, 10, 0.05).until(lambda _: text(page, "#hint") != ["?"])
        return text(page, "#hint")[0]

    here = ["{}, {}, {}, none".format(*place) for place in LIMB[[100, 200, 290]]]
    assert "another plot's file" in loaded("1,2,3,none", here[0])
    assert "in line 3, " in loaded(here[0], "1;2;3;none")
    assert marks(page) == []
    loaded(*here, "1,2,3,none")
    assert text(page, "#marks .why") == ["Left out: No point lies there."]
    page.find_elements(By.CSS_SELECTOR, "#marks .place")[2].click()
    assert page.execute_script("return editor.scene.centre") == pytest.approx(LIMB[290], abs=0.01)
    assert text(page, "#tree-title") == ["Tree 4"]


def test_neighbours_differ_are_named_and_can_be_hidden(browser, scans, tmp_path):
    take_inventory(scans / "views/pines_drone.laz", tmp_path, "ReferenceID")
    load(browser, tmp_path / "report.html")
    browser.find_element(By.ID, "next-doubt").click()
    colours = browser.execute_script("return editor.scene.clouds.map(({tree, colour}) => [nameOf(tree), `${colour}`])")
    assert len(dict(colours)) == len(set(dict(colours).values())) > 6

    point_at(browser, "overlay", browser.execute_script("return [byId('overlay').clientWidth / 2, 220]"))
    name = WebDriverWait(browser, 10, 0.05).until(lambda _: text(browser, "#hovered")[0])
    assert name in dict(colours)
    switch = browser.find_element(By.CSS_SELECTOR, "#neighbours button")
    hidden = f"tree {switch.text}"
    switch.click()
    assert set(dict(colours)) - set(shown(browser)) == {hidden}


@pytest.mark.parametrize("name", ["airborne/lpine1_als", "plots/slope_uls"])
def test_the_whole_tree_mark_changes_exactly_that_tree(name, browser, scans, tmp_path):
    """For every tree. Each run takes a third of them, so that it shows if a mark reaches another."""
    assert treex("segment", scans / f"{name}.laz", tmp_path / "trees.laz") == 0
    ids, before = take_inventory(tmp_path / "trees.laz", tmp_path)["tree_id"], laspy.read(tmp_path / "trees.laz").TreeID
    load(browser, tmp_path / "report.html")
    for third, action in enumerate(["none", "join", "none"]):
        marked, taker = ids[third::3], ids[0] * (action == "join")
        saved = browser.execute_script(
            "const [ids, action] = arguments; localStorage.clear(); editor.list.refresh(); choose(trees[0]);"
            "for (const set of editor.labels.sets.filter((own) => ids.includes(own.tree?.tree_id)))"
            "  editor.mark({place: set.placeOf(0), tree: set.tree, owner: set.tree}, action, 'tree');"
            "return fileOf(editor.list.marks, '').text",
            marked.tolist(),
            action,
        )
        (tmp_path / "c.csv").write_text(saved)
        assert correct(tmp_path / "trees.laz", tmp_path / "out.laz", tmp_path / "c.csv")["applied"] == len(marked)
        assert np.array_equal(laspy.read(tmp_path / "out.laz").TreeID, np.where(np.isin(before, marked), taker, before))
