"""The report, in headless Chromium."""

import base64
import io
import json
import shlex
import shutil

import laspy
import numpy as np
import pytest
from browsers import headless, programs
from helpers import ORIGIN, las_of, read_table, require, treex
from PIL import Image
from selenium.webdriver import ActionChains
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import Select, WebDriverWait

from pdal_treex import take_inventory
from pdal_treex.inventory.figures import stand_figures
from pdal_treex.inventory.stand import CURVE, Stand, TreeShape
from pdal_treex.inventory.table import TREE, appended, with_column
from pdal_treex.report.page import Overview, report_html

HOSTILE = "<img src=x onerror=alert(1)>$name"


@pytest.fixture(scope="module")
def browser():
    require(all(programs()), "chromium and chromedriver on PATH")
    with headless() as driver:
        yield driver


def load(browser, path):
    browser.get("about:blank")
    browser.get_log("performance")
    browser.get(path.as_uri())
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = {event["params"]["request"]["url"] for event in events if event["method"] == "Network.requestWillBeSent"}
    assert {url for url in asked if not url.startswith("data:")} == {path.as_uri()}
    assert complaints(browser) == []


def complaints(browser):
    """But for the software renderer's on its own speed."""
    return [entry for entry in browser.get_log("browser") if "GPU stall" not in entry["message"]]


def text(browser, selector):
    return [element.text for element in browser.find_elements(By.CSS_SELECTOR, selector)]


def pictures(browser):
    return [
        browser.execute_script(f"return document.getElementById('{name}').toDataURL()") for name in ("side", "section")
    ]


def test_choosing_a_tree_shows_that_tree(browser, plot, tmp_path):
    shutil.copy(plot, tmp_path / f"{HOSTILE}.laz")
    (tmp_path / "known.csv").write_text("id,x,y\n</script><b>two,500003.4,5400006\n")
    take_inventory(tmp_path / f"{HOSTILE}.laz", tmp_path, "ReferenceID", stems=tmp_path / "known.csv")
    load(browser, tmp_path / "report.html")
    assert text(browser, "#source") == [f"{HOSTILE}.laz"]
    trees, per_hectare, basal_area = (float(figure) for figure in text(browser, "#figures b")[:3])
    assert (trees, per_hectare, basal_area) == pytest.approx((4, 400, 24.9), rel=0.03)

    before = pictures(browser)
    x, y = browser.execute_script(
        "const [x, y] = map.place({x: 500003.4, y: 5400006}), box = map.canvas;"
        "return [x - box.clientWidth / 2, y - box.clientHeight / 2]"
    )
    ActionChains(browser).move_to_element_with_offset(
        browser.find_element(By.ID, "map"), int(x), int(y)
    ).click().perform()
    assert text(browser, "#tree-title") == ["Tree 2 (</script><b>two)"]
    assert float(text(browser, "#measures dd")[0].removesuffix(" cm")) == pytest.approx(20, abs=0.5)
    assert all(old != new for old, new in zip(before, pictures(browser), strict=True))

    browser.find_element(By.XPATH, "//th[.='DBH (cm)']").click()
    assert text(browser, "td:first-child") == ["2", "3", "1", "4"]
    browser.find_elements(By.CSS_SELECTOR, "tbody tr")[1].click()
    assert text(browser, "#tree-title") == ["Tree 3"]
    assert complaints(browser) == []


def click_in_scene(browser, place):
    x, y = browser.execute_script(
        "const box = byId('overlay'), [x, y] = editor.scene.project(arguments[0]); box.scrollIntoView();"
        "return [x - box.clientWidth / 2, y - box.clientHeight / 2]",
        list(place),
    )
    overlay = browser.find_element(By.ID, "overlay")
    ActionChains(browser, duration=0).move_to_element_with_offset(overlay, round(x), round(y)).click().perform()


def test_a_limb_is_clicked_saved_and_found_on_the_other_tree(browser, small, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    limb = np.linspace([7.5, 2.7, 5.1], [9.6, 3.6, 5.6], 300) + ORIGIN
    las_of(np.vstack([limb, small.xyz + ORIGIN])).write("plot.laz")
    assert treex("segment", "plot.laz", "my trees.laz", "--set", "stems.max_diameter=2") == 0
    assert treex("inventory", "my trees.laz", "first", "--min-dbh", 0.1) == 0
    assert (laspy.read("my trees.laz").TreeID[:300] == 4).all()
    browser.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(tmp_path)})
    load(browser, tmp_path / "first/report.html")
    Select(browser.find_element(By.ID, "extent")).select_by_value("plot")
    click_in_scene(browser, ORIGIN + np.array([6.9, 7.1, 3.5]))
    assert text(browser, "#taker") == ["tree 3"]
    picture = browser.execute_script("editor.scene.draw(); return byId('scene').toDataURL().split(',')[1]")
    assert len(Image.open(io.BytesIO(base64.b64decode(picture))).getcolors(1 << 24)) > 100

    for tool, place in (("join", limb[170]), ("none", limb[290])):
        browser.find_element(By.CSS_SELECTOR, f"[value={tool}]").click()
        click_in_scene(browser, place)
    assert len(text(browser, "#marks li")) == 2
    browser.find_element(By.ID, "undo").click()
    browser.refresh()
    assert text(browser, "#marks li")[0].startswith("Belongs to tree 3")
    browser.find_element(By.ID, "save").click()
    WebDriverWait(browser, 30, 0.05).until(lambda _: (tmp_path / "corrections.csv").exists())
    assert len(read_table("corrections.csv")) == 1
    commands = [shlex.split(line) for line in text(browser, "#commands")[0].splitlines()]
    assert "stems.max_diameter=2.0" in commands[0]
    assert [treex(*words[1:]) for words in commands] == [0, 0]
    assert (laspy.read(commands[0][3]).TreeID[:300] == 3).mean() > 0.85

    browser.execute_script("localStorage.clear()")
    load(browser, tmp_path / commands[1][3] / "report.html")
    assert "applied" in text(browser, "#marks li")[0]
    (tmp_path / "more.csv").write_text("x,y,z,action,to_x,to_y\r\n1, 2, 3, none\r\n")
    browser.find_element(By.ID, "file").send_keys(str(tmp_path / "more.csv"))
    WebDriverWait(browser, 30, 0.05).until(lambda _: len(text(browser, "#marks li")) == 2)


def test_without_webgl_the_side_views_remain(browser, thin, tmp_path):
    take_inventory(thin, tmp_path, "ReferenceID")
    with headless(webgl=False) as plain:
        plain.get((tmp_path / "report.html").as_uri())
        assert not plain.find_element(By.ID, "editor").is_displayed()
        assert "no WebGL" in text(plain, "#no-scene")[0]
        assert text(plain, "#tree-title")[0].startswith("Tree")
        assert [entry for entry in plain.get_log("browser") if entry["level"] == "SEVERE"] == []


@pytest.mark.parametrize("count", [0, 7000])
def test_any_number_of_trees_with_the_most_contested_first(count, browser, tmp_path):
    random = np.random.default_rng(0)
    table = with_column(np.zeros(count, TREE), "stem_volume_m3", np.ones(count))
    table = appended(appended(table, "contested", (np.arange(count) == 4320) / 2), "counted", np.ones(count, bool))
    table["tree_id"], table["height_m"], table["dbh_quality"], table["points"] = np.arange(1, count + 1), 20, 1, 9000
    table["x"], table["y"], table["dbh_m"] = random.uniform([0, 0, 0.2], [300, 300, 0.5], (count, 3)).T
    table["dbh_m"][:99], table["found_by"] = np.nan, "stem"  # No reason for a check.
    ring, points = np.array([[2, 0], [0, 2], [-2, 0], [0, -2]]), random.uniform(0, 5, (9000, 3))
    feet = np.column_stack([table["x"], table["y"], table["z"]])
    shapes = [TreeShape(foot, ring + foot[:2], np.zeros(30, CURVE), points, points[:2000, :2]) for foot in feet]
    page = report_html(Stand(table, shapes), Overview("plot", "TreeID", 0, (1, 1), stand_figures(table, 9e4, (0, 0))))
    (tmp_path / "report.html").write_text(page, encoding="utf-8")
    assert (tmp_path / "report.html").stat().st_size < 16e6
    load(browser, tmp_path / "report.html")
    assert text(browser, "tbody tr:first-child td:first-child") == ["4321"] * bool(count)
    assert len(browser.find_elements(By.CSS_SELECTOR, "tbody tr")) == min(count, 50)
    assert text(browser, "#figures b")[-1] == str(min(count, 1))
    if count:
        browser.find_element(By.ID, "find").send_keys("4999")
        browser.find_element(By.CSS_SELECTOR, "tbody tr").click()
        assert text(browser, "#tree-title") == ["Tree 4999"]
        assert text(browser, "#side-caption")[0].startswith("A sketch from its measures")
        assert complaints(browser) == []


def test_trees_can_be_coloured_by_their_wood(browser, thin, tmp_path):
    def shares():
        """Of the pixels that are drawn, the brown and the green ones."""
        url = browser.execute_script("editor.scene.draw(); return document.getElementById('scene').toDataURL()")
        red, green, blue = np.array(Image.open(io.BytesIO(base64.b64decode(url.split(",")[1]))))[..., :3].astype(int).T
        drawn = blue < 250
        return ((red > 1.4 * green) & (green > blue))[drawn].mean(), ((green > 1.3 * red) & (red > blue))[drawn].mean()

    take_inventory(thin, tmp_path, "ReferenceID")
    load(browser, tmp_path / "report.html")
    assert not browser.find_element(By.ID, "colouring").is_displayed()
    assert treex("segment", thin, tmp_path / "wood.laz", "--wood") == 0
    take_inventory(tmp_path / "wood.laz", tmp_path)
    load(browser, tmp_path / "report.html")
    Select(browser.find_element(By.ID, "extent")).select_by_value("alone")
    Select(browser.find_element(By.ID, "colouring")).select_by_value("wood")
    assert min(shares()) > 0.1
    assert "--wood" in browser.execute_script("return data.commands")
    assert complaints(browser) == []
