"""The report's figures, map and table, in a headless browser."""

import base64
import io
import shutil

import numpy as np
import pyogrio
import pytest
import shapely
from browsers import GECKODRIVER, click_at, complaints, headless, load, text, touch
from helpers import treex
from PIL import Image
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import Select
from surveys import generated_report

from pdal_treex import take_inventory

HOSTILE = "<img src=x onerror=alert(1)>$name"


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
    trees, per_hectare, seen, basal_area = (float(figure) for figure in text(browser, "#figures b")[:4])
    assert (trees, per_hectare, seen, basal_area) == pytest.approx((4, 400, 400, 24.9), rel=0.03)

    before = pictures(browser)
    click_at(browser, "map", browser.execute_script("return map.place({x: 500003.4, y: 5400006})"))
    assert text(browser, "#tree-title") == ["Tree 2 (your id </script><b>two)"]
    assert float(text(browser, "#measures dd")[0].removesuffix(" cm")) == pytest.approx(20, abs=0.5)
    assert all(old != new for old, new in zip(before, pictures(browser), strict=True))

    browser.find_element(By.XPATH, "//*[@id='table']//th[.='DBH (cm)']").click()
    assert text(browser, "#table td:first-child") == ["2", "3", "1", "4"]
    browser.find_elements(By.CSS_SELECTOR, "#table tbody td:first-child")[1].click()
    assert text(browser, "#tree-title") == ["Tree 3"]
    assert complaints(browser) == []


@pytest.fixture(scope="module")
def airborne(scans, tmp_path_factory):
    folder = tmp_path_factory.mktemp("airborne")
    take_inventory(scans / "airborne/lpine7_als.laz", folder, "ReferenceID")
    return folder / "report.html"


def test_the_keyboard_enters_works_and_leaves_the_table(browser, airborne):
    def press(*keys):
        ActionChains(browser).send_keys(*keys).perform()
        return browser.switch_to.active_element

    load(browser, airborne)
    browser.execute_script("document.querySelector('#table th:last-child').focus()")
    assert press(Keys.TAB).tag_name == "tr"
    number = press(*[Keys.DOWN] * 52).text.split()[0]
    assert text(browser, "#range")[0].split()[0] != "1"
    assert press(Keys.ENTER).get_attribute("class") == "chosen"
    assert text(browser, "#tree-title") == [f"Tree {number}"]
    assert press(Keys.TAB).get_attribute("id") == "previous"
    browser.find_element(By.ID, "find").send_keys("1", Keys.ENTER)
    assert text(browser, "#tree-title") == ["Tree 1"]

    titles = []
    for button in ("next-doubt", "next-doubt", "previous-doubt"):
        browser.find_element(By.ID, button).send_keys(Keys.ENTER)
        titles += text(browser, "#tree-title")
    assert titles[0] == titles[2] != titles[1]


def test_a_click_on_the_map_chooses_a_crown_that_covers_it_and_the_table_shows_it(browser, airborne):
    load(browser, airborne)
    crowns = pyogrio.raw.read(airborne.with_name("trees.gpkg"), layer="crowns")
    polygons, ids = shapely.from_wkb(crowns[2]), crowns[3][0]
    places = np.random.default_rng(0).uniform(*shapely.total_bounds(polygons).reshape(2, 2), (400, 2))
    chosen = browser.execute_script(
        "return arguments[0].map(([x, y]) => map.treeAt(...map.place({x, y})).tree_id)", places.tolist()
    )
    over = [ids[shapely.contains_xy(polygons, *place)] for place in places]
    assert np.mean([tree in own for tree, own in zip(chosen, over, strict=True) if len(own)]) > 0.99

    last = browser.execute_script("const tree = table.rows.at(-1); return [tree.tree_id, map.place(tree)]")
    click_at(browser, "map", last[1])
    assert text(browser, "tr.chosen td:first-child") == [str(last[0])]


def test_two_fingers_zoom_the_map(browser, airborne):
    load(browser, airborne)
    before = browser.execute_script("return map.scale")
    touch(browser, "map", [(200, 250), (150, 250), (100, 250)], [(300, 250), (350, 250), (400, 250)])
    assert browser.execute_script("return map.scale") == pytest.approx(3 * before, rel=0.05)


def test_without_webgl_the_side_views_remain(browser, thin, tmp_path):
    take_inventory(thin, tmp_path, "ReferenceID")
    with headless(webgl=False) as plain:
        plain.get((tmp_path / "report.html").as_uri())
        assert not plain.find_element(By.ID, "editor").is_displayed()
        assert "no WebGL" in text(plain, "#no-scene")[0]
        assert text(plain, "#tree-title")[0].startswith("Tree")
        assert [entry for entry in complaints(plain) if entry["level"] == "SEVERE"] == []


@pytest.mark.parametrize("count", [0, 7000])
def test_any_number_of_trees_with_the_most_contested_first(count, browser, tmp_path):
    (tmp_path / "report.html").write_text(generated_report(count), encoding="utf-8")
    assert (tmp_path / "report.html").stat().st_size < 16e6
    load(browser, tmp_path / "report.html")
    assert text(browser, "#table tbody tr:first-child td:first-child") == ["4321"] * bool(count)
    assert len(browser.find_elements(By.CSS_SELECTOR, "#table tbody tr")) == min(count, 50)
    assert text(browser, "#figures b")[-1] == str(min(count, 1))
    if count:
        browser.find_element(By.ID, "find").send_keys("4999", Keys.ENTER)
        assert text(browser, "#tree-title") == ["Tree 4999"]
        assert text(browser, "#side-caption")[0].startswith("A sketch from its measures")
        assert complaints(browser) == []


def test_trees_can_be_coloured_by_their_wood(browser, thin, tmp_path):
    def shares():
        """Of the pixels that are drawn, the brown and the green ones."""
        url = browser.execute_script("editor.scene.draw(); return document.getElementById('scene').toDataURL()")
        red, green, blue = np.array(Image.open(io.BytesIO(base64.b64decode(url.split(",")[1]))))[..., :3].astype(int).T
        drawn = blue < 250
        is_brown = (red > 1.4 * green) & (red < 2.2 * green) & (green > 1.5 * blue)  # The chosen tree's reds aren't.
        return is_brown[drawn].mean(), ((green > 1.3 * red) & (red > blue))[drawn].mean()

    take_inventory(thin, tmp_path, "ReferenceID")
    load(browser, tmp_path / "report.html")
    assert not browser.find_element(By.ID, "colouring").is_displayed()
    assert treex("segment", thin, tmp_path / "wood.laz", "--wood") == 0
    take_inventory(tmp_path / "wood.laz", tmp_path)
    load(browser, tmp_path / "report.html")
    Select(browser.find_element(By.ID, "extent")).select_by_value("plot")
    Select(browser.find_element(By.ID, "colouring")).select_by_value("wood")
    assert min(shares()) > 0.1
    assert complaints(browser) == []


@pytest.mark.skipif(bool(GECKODRIVER), reason="Only Chromium can show a page as it is printed.")
def test_paper_gets_every_tree_and_column_and_a_map_that_is_not_stretched(browser, airborne):
    load(browser, airborne)
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    a4 = {"width": 688, "height": 1000, "deviceScaleFactor": 1, "mobile": False}  # Within the margins.
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", a4)
    try:
        assert len(browser.find_elements(By.CSS_SELECTOR, ".on-paper tbody tr")) == 142
        assert browser.find_element(By.CSS_SELECTOR, ".on-paper tbody tr:last-child").is_displayed()
        assert not browser.find_element(By.ID, "map").is_displayed()
        assert browser.execute_script("return document.documentElement.scrollWidth") <= 688
        scales = browser.execute_script(
            "const {a, d} = document.querySelector('.on-paper svg').getCTM(); return [a, d]"
        )
        assert scales[0] == pytest.approx(scales[1])
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
