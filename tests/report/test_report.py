"""The report, in headless Chromium."""

import json
import shutil

import numpy as np
import pytest
from browsers import headless, programs
from helpers import require
from selenium.webdriver import ActionChains
from selenium.webdriver.common.by import By

from pdal_treex import take_inventory
from pdal_treex.inventory.stand import CURVE, Stand, TreeShape
from pdal_treex.inventory.table import TREE, with_column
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
    assert browser.get_log("browser") == []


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
    assert browser.get_log("browser") == []


@pytest.mark.parametrize("count", [0, 7000])
def test_any_number_of_trees_with_the_doubtful_first(count, browser, tmp_path):
    random = np.random.default_rng(0)
    table = with_column(np.zeros(count, TREE), "stem_volume_m3", np.ones(count))
    table["tree_id"], table["height_m"], table["dbh_quality"], table["points"] = np.arange(1, count + 1), 20, 1, 9000
    table["x"], table["y"], table["dbh_m"] = random.uniform([0, 0, 0.2], [300, 300, 0.5], (count, 3)).T
    table["dbh_m"][4320:4321], table["found_by"] = np.nan, "stem"
    table["dbh_m"][:9], table["found_by"][:9] = np.nan, "crown"  # These never had one to doubt.
    ring, points = np.array([[2, 0], [0, 2], [-2, 0], [0, -2]]), random.uniform(0, 5, (9000, 3))
    shapes = [
        TreeShape(ring + np.array([t["x"], t["y"]]), np.zeros(30, CURVE), points, points[:2000, :2]) for t in table
    ]
    page = report_html(Stand(table, shapes), Overview("plot", "TreeID", 0, 1, 9e4))
    (tmp_path / "report.html").write_text(page, encoding="utf-8")
    assert (tmp_path / "report.html").stat().st_size < 16e6
    load(browser, tmp_path / "report.html")
    assert text(browser, "tbody tr:first-child td:first-child") == ["4321"] * bool(count)
    assert len(browser.find_elements(By.CSS_SELECTOR, "tbody tr")) == min(count, 50)
    if count:
        browser.find_element(By.ID, "find").send_keys("4999")
        browser.find_element(By.CSS_SELECTOR, "tbody tr").click()
        assert text(browser, "#tree-title") == ["Tree 4999"]
        assert text(browser, "#side-caption")[0].startswith("A sketch from its measures")
        assert browser.get_log("browser") == []
