"""Finding a tree in the report by its id or by a link, and the table on a wide screen and on a phone."""

import re

import laspy
import numpy as np
import pytest
from browsers import complaints, is_in_window, load, press, text, width_of
from selenium.webdriver import Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import Select, WebDriverWait

from pdal_treex import take_inventory

pytestmark = pytest.mark.usefixtures("small_window")

PHONE = 375
LONG_ID = "CarBet_BR01_P17T10_north"
FIELD_IDS = {1: "3", 2: LONG_ID, 3: "017", 4: "4"}  # By our id. The sheet's tree 9 isn't in the scan.


@pytest.fixture(scope="module")
def report(thin, tmp_path_factory):
    """Four trees with both kinds of the user's ids, a plot and a species. The long texts make the table wide."""
    folder = tmp_path_factory.mktemp("finder")
    las = laspy.read(thin)
    field = ["plot,id,x,y,species"]
    known = ["id,x,y"]
    for tree, field_id in FIELD_IDS.items():
        points = las.xyz[las.ReferenceID == tree]
        x, y, _ = points[points[:, 2] < points[:, 2].min() + 1.5].mean(axis=0)
        field.append(f"Upper_Larch_Hollow_2026,{field_id},{x},{y},Pseudotsuga menziesii")
        known.append(f"stem_map_of_1998_number_{tree},{x},{y}")
    x, y = las.xyz[:, :2].min(axis=0) + np.array([1, 9])
    field.append(f"Upper_Larch_Hollow_2026,9,{x},{y},Pseudotsuga menziesii")
    (folder / "field.csv").write_text("\n".join(field))
    (folder / "known.csv").write_text("\n".join(known))
    take_inventory(thin, folder / "out", "ReferenceID", stems=folder / "known.csv", field=folder / "field.csv")
    return folder / "out/report.html"


@pytest.fixture
def page(browser, report):
    """A page that is open already only has its searches cleared, as that is much quicker."""
    if browser.current_url != report.as_uri():
        load(browser, report)
    browser.execute_script(
        "for (const box of document.querySelectorAll('.finder input')) { box.value = ''; box.oninput(); }"
        "byId('columns').value = 'main'; table.sort()"
    )
    yield browser
    assert complaints(browser) == []


def find(browser, finder, typed):
    """Returns the answer."""
    box = browser.find_element(By.CSS_SELECTOR, f"#{finder} input")
    browser.execute_script("arguments[0].value = arguments[1]", box, typed[:-1])  # Each key takes a redraw.
    box.send_keys(typed[-1], Keys.ENTER)
    return text(browser, f"#{finder} .answer")[0]


def chosen(browser):
    return int(text(browser, "#tree-title")[0].split()[1])


def listed(browser):
    return sorted(map(int, text(browser, "#table td:first-child")))


@pytest.mark.parametrize("finder", ["map-finder", "table-finder"])
def test_both_kinds_of_id_are_found_and_told_apart(finder, page):
    in_plot = "in plot Upper_Larch_Hollow_2026"
    for typed, tree, answer in [
        ("2", 2, "Found tree 2."),
        (" 17", 3, f"Found field id 017 {in_plot}, which is tree 3."),
        (LONG_ID.upper(), 2, f"Found field id {LONG_ID} {in_plot}, which is tree 2."),
        ("stem_map_of_1998_number_1", 1, f"Found your id stem_map_of_1998_number_1 {in_plot}, which is tree 1."),
        ("4", 4, f"Found field id 4 {in_plot}, which is tree 4."),
    ]:
        assert (find(page, finder, typed), chosen(page)) == (answer, tree)
    assert text(page, "#tree-title") == ["Tree 4 (your id stem_map_of_1998_number_4, field id 4)"]

    assert find(page, finder, "3") == "2 trees have the id 3. Which do you mean?"
    assert chosen(page) == 4
    offers = page.find_elements(By.CSS_SELECTOR, f"#{finder} .offers button")
    assert [offer.text for offer in offers] == ["Tree 3", f"Field id 3 {in_plot}, which is tree 1"]
    for offer, tree in zip(offers, (3, 1), strict=True):
        offer.click()
        assert chosen(page) == tree
        assert text(page, "#table .chosen td:first-child") == [str(tree)]


def test_an_id_that_no_tree_has_is_said_to_be_so(page):
    before = chosen(page)
    assert find(page, "map-finder", "<b>77") == "No tree has the id <b>77."
    assert find(page, "map-finder", "9").startswith("No tree has the id 9. The field sheet has an id 9 that matches no")
    assert find(page, "map-finder", "p17") == "No tree has the id p17. Did you mean:"
    assert [LONG_ID in offer for offer in text(page, "#map-finder .offers button")] == [True]
    assert chosen(page) == before


def test_the_table_lists_what_is_sought_until_another_tree_is_chosen(page):
    page.find_element(By.ID, "find").send_keys("3")
    assert listed(page) == [1, 3]
    page.find_element(By.ID, "find").send_keys("x")
    assert (listed(page), text(page, "#range")) == ([], ["No tree to list."])
    find(page, "map-finder", "2")
    assert listed(page) == [1, 2, 3, 4]
    assert page.find_element(By.ID, "find").get_property("value") == ""


def test_a_link_chooses_its_tree(browser, report):
    def click_link(address):
        link = browser.execute_script(
            "const link = addElement(document.querySelector('footer'), 'a', 'link');"
            "link.href = arguments[0]; return link",
            address,
        )
        link.click()

    def arrives_at(tree):
        return WebDriverWait(browser, 10, 0.05).until(
            lambda _: chosen(browser) == tree and is_in_window(browser, "#side")
        )

    with width_of(browser, 1280):
        browser.get("about:blank")
        browser.get(f"{report.as_uri()}#tree-3")  # Our id, though it is a field id too.
        assert arrives_at(3)
        click_link("#tree-2")
        assert arrives_at(2)
        find(browser, "table-finder", "4")
        click_link("#tree-2")  # The address stays the same.
        assert arrives_at(2)
        click_link("#tree-99")
        answer = WebDriverWait(browser, 10, 0.05).until(lambda _: text(browser, "#map-finder .answer")[0])
        assert answer == "The link is to tree 99, and this report has no such tree."
        assert is_in_window(browser, "#map-finder")
    assert complaints(browser) == []


def test_every_column_fits_a_laptop_and_is_in_words(page):
    headings = []
    with width_of(page, 1280):
        for columns in ("main", "further"):
            Select(page.find_element(By.ID, "columns")).select_by_value(columns)
            assert (
                page.execute_script("const box = byId('table').parentNode; return box.scrollWidth - box.clientWidth")
                == 0
            )
            headings += text(page, "#table th")
    assert {"Your id", "Field id", "Plot", "Species", "DBH (cm)", "Height (m)", "Lean (°)", "Counted"} < set(headings)
    assert not re.search("_|null|undefined|NaN", " ".join(headings + text(page, "#measures dt")))
    near_zero = page.execute_script("return [-0.04, -0, -0.2].map((value) => formatNumber(value, {digits: 1}))")
    assert near_zero == ["0.0", "0.0", "-0.2"]


def test_on_a_phone_only_the_table_scrolls_sideways_and_its_ids_stay(browser, report):
    with width_of(browser, PHONE, 667):
        load(browser, report)
        find(browser, "map-finder", "3")
        assert (
            browser.execute_script("const page = document.documentElement; return page.scrollWidth - page.clientWidth")
            == 0
        )
        scrolled = browser.execute_script(
            "const box = byId('table').parentNode; box.scrollIntoView(); box.scrollLeft = 9999; return box.scrollLeft"
        )
        assert scrolled > PHONE
        assert is_in_window(browser, "#table td:first-child")
        assert is_in_window(browser, "#table td:last-child")

        browser.find_element(By.CSS_SELECTOR, "#table td").click()
        assert is_in_window(browser, "#scene")
        browser.execute_script("byId('undo').scrollIntoView({block: 'end'})")
        assert is_in_window(browser, "#scene")


def test_the_table_is_a_few_tabs_away(page, report):
    def tabs_to(selector):
        for count in range(1, 30):
            if page.execute_script("return arguments[0].matches(arguments[1])", press(page, Keys.TAB), selector):
                return count
        return np.inf

    load(page, report)  # The focus is then at the very start.
    assert tabs_to("[href='#all-trees']") <= 3
    press(page, Keys.ENTER)
    assert tabs_to("#table tbody tr") <= 6

    page.execute_script("byId('turn').focus()")
    assert press(page, Keys.TAB).text == "Skip to the table"
    assert tabs_to("#neighbours button") == 1
    assert press(page, Keys.RIGHT) == page.find_elements(By.CSS_SELECTOR, "#neighbours button")[1]
    assert press(page, Keys.SPACE).get_attribute("aria-pressed") == "false"
    assert tabs_to("#extent") == 1

    assert tabs_to("#table th") < 20
    assert press(page, Keys.RIGHT, Keys.RIGHT, Keys.ENTER).text == "Field id"
    assert text(page, "#table td:nth-child(3)") == ["3", "4", "017", LONG_ID]
