"""The pages as a client reads them: their words, links and lists, on a phone, on a desk and on paper."""

import csv
import re
import shlex
import shutil
from html.parser import HTMLParser
from urllib.parse import urlparse
from urllib.request import url2pathname

import numpy as np
import pytest
import shapely
from browsers import load, text, width_of
from helpers import ORIGIN, TREES, column, read_table, treex
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import WebDriverWait
from stand.estate import Estate
from surveys import generated_report

from pdal_treex import change, plots, take_inventory
from pdal_treex.report.tree_sections import most_listed
from pdal_treex.system.names import natural_key

PLOTS = ["1", "2 <b>é#", "10"]
STANDS = {"2": "A 1", "10": "007", "1": "Süd", "The long meadow by the upper Hirschbach": "felled"}
KINDS = ["ground", "stands", "plots", "airborne plots", "change", "change of plots", "no trees", "off the scan"]
A4 = 688  # Pixels within the margins.


def write_table(path, **columns):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([list(columns), *zip(*columns.values(), strict=True)])
    return path


def write_ground_pages(folder, thin):
    """The sheet lacks the first tree, and has one that isn't there."""
    x = [ORIGIN[0] + tree.x for tree in TREES[1:]] + [ORIGIN[0] + 5]
    y = [ORIGIN[1] + tree.y for tree in TREES[1:]] + [ORIGIN[1] + 1]
    dbh = [tree.dbh for tree in TREES[1:]] + [0.15]
    sheet = write_table(folder / "sheet.csv", id=["B", "C", "D", "CarBet_BR01_P17T10"], x=x, y=y, dbh_m=dbh)
    settings = {"stems.shift_sheet": False}
    box = (*ORIGIN[:2], ORIGIN[0] + 10, ORIGIN[1] + 10)
    take_inventory(thin, folder / "ground", "ReferenceID", field=sheet, settings=settings, within=box)
    take_inventory(thin, folder / "off the scan", "ReferenceID", within=(0, 0, 10))

    (folder / "my scans").mkdir()
    for name in PLOTS:
        shutil.copy(thin, folder / "my scans" / f"{name}.laz")
    centres = {"x": [ORIGIN[0] + 5] * 3, "y": [ORIGIN[1] + 5] * 3}
    write_table(folder / "circles.csv", plot=sorted(PLOTS), **centres, radius=[3.2, 4.5, 4.9])
    plots("my scans", "plots", plots="circles.csv", min_dbh=0.07)


def write_airborne_pages(folder):
    estate = Estate.written(folder)
    outlines = {name: estate.outline(known_as) for name, known_as in STANDS.items()}
    stands = estate.write_stands("named.geojson", outlines | {"beyond": shapely.box(130, 0, 160, 40)})
    estate.inventory(folder / "stands", stands=stands, field=estate.write_sheet(folder / "crew.csv"))
    (folder / "reach.csv").write_text((folder / "plots.csv").read_text().replace("radius", "how far"))
    plots("trees.laz", "airborne plots", plots="reach.csv", id="ReferenceID", columns=["radius=how far"])


def write_change_pages(folder):
    """Compares two sheets of 60 trees in three plots. The first tree is gone, and growth rises down the list."""
    random = np.random.default_rng(0)
    xy = random.uniform(0, 25, (60, 2))
    trees = {"plot": np.repeat(sorted(PLOTS), 20), "id": np.arange(101, 161), "x": xy[:, 0], "y": xy[:, 1]}
    trees |= {"dbh_cm": random.uniform(20, 50, 60), "area_m2": np.full(60, 625)}
    later = {name: values[1:] for name, values in (trees | {"dbh_cm": trees["dbh_cm"] + np.arange(60) / 20}).items()}
    sheets = write_table(folder / "a.csv", **trees), write_table(folder / "b.csv", **later)
    change(*sheets, folder / "change of plots", years=5)

    places = {"id": trees["id"], "x": xy[:, 0], "y": xy[:, 1]}
    heights = random.uniform(15, 25, 60)
    before = write_table(folder / "c.csv", **places, height=heights)
    change(before, write_table(folder / "d.csv", **places, height=heights - 0.001), folder / "change")


@pytest.fixture(scope="module")
def folder(thin, tmp_path_factory):
    """It has a folder for each kind of page."""
    folder = tmp_path_factory.mktemp("pages")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        write_ground_pages(folder, thin)
        write_airborne_pages(folder)
    write_change_pages(folder)
    (folder / "no trees").mkdir()
    (folder / "no trees/report.html").write_text(generated_report(0), "utf-8")
    return folder


def page_of(folder, kind):
    return folder / kind / ("change.html" if kind.startswith("change") else "report.html")


class Words(HTMLParser):
    """What a reader sees of a page, with a line for each paragraph or cell. Commands are left out."""

    def __init__(self, markup):
        super().__init__()
        self.text = ""
        self.is_skipped = False
        self.feed(markup)

    def handle_starttag(self, tag, _):
        self.is_skipped = tag in ("script", "style", "pre")
        self.text += "" if tag in ("a", "b", "small") else "\n"

    def handle_data(self, data):
        self.text += "" if self.is_skipped else data.replace("\xa0", " ")


def words_of(folder, kind):
    return Words(page_of(folder, kind).read_text("utf-8")).text


SLIPS = {
    "a column's name": r"(?<![\w'])(?!pdal_treex)[a-z]+(?:_[a-z0-9]+)+(?![\w']|\.\w)",
    "a negative zero": r"(?<!\w)-0(?:\.0+)?(?!\.?\d)",
    "no number": r"(?i)\b(?:nan|inf)\b|(?-i:\bNone\b)",
    "a dash in a phrase": r"(?m)^.+\N{EN DASH}.*$|^\N{EN DASH}.+$",
}


def slips_in(words):
    return {slip: found for slip, pattern in SLIPS.items() if (found := re.findall(pattern, words))}


def test_the_search_finds_each_slip():
    words = "For basal_area_growth\n\N{EN DASH}° clockwise\nbias -0.0 cm\nnan m\n-0.05 m in trees_2.csv\n\N{EN DASH}"
    assert list(slips_in(words).values()) == [["basal_area_growth"], ["-0.0"], ["nan"], ["\N{EN DASH}° clockwise"]]


@pytest.mark.parametrize("kind", KINDS)
def test_no_page_has_a_slip_of_wording(kind, folder):
    assert slips_in(words_of(folder, kind)) == {}


@pytest.mark.parametrize(
    ("kind", "reason"),
    [
        ("airborne plots", "carbon and quadratic mean DBH\nNot known. The scan shows too few stems under the canopy."),
        ("off the scan", "top height and canopy cover\nNot known. The scan covers too little of the plot."),
        ("ground", "Height error\nNot known. No matched tree has a height both on the sheet and in the scan."),
        ("change", "basal area growth\nNot known. The plot's area isn't given."),
        ("change", "Mean DBH growth\nNot known. No survivor has a measured DBH in both surveys."),
        ("change of plots", "Mean height growth\nNot known. No survivor has a height in both surveys."),
    ],
)
def test_an_empty_figure_says_why(kind, reason, folder):
    assert reason in words_of(folder, kind)


def test_names_sort_as_people_count():
    names = ["1", "2", "007", "10", "a 2", "A 10", "a 10b", "Éa", "eb", "north"]
    assert sorted(names[4:] + names[:4], key=natural_key) == names


def test_the_tables_have_the_plots_and_stands_in_that_order(folder):
    def names(path, name="plot"):
        return list(dict.fromkeys(row[name] for row in read_table(folder / path) if row[name]))

    for path in ("plots/plots.csv", "plots/trees.csv", "plots/species_by_plot.csv", "change of plots/change_plots.csv"):
        assert names(path) == PLOTS
    assert names("stands/stands.csv", "stand")[:4] == ["1", "2", "10", "beyond"]


def rows_in(browser, selector):
    """The rows of a table, each as its cells by their headings."""
    headings, *rows = browser.execute_script(
        "return [...document.querySelector(arguments[0] + ' table').querySelectorAll('tr:not(.running)')]"
        ".map(row => [...row.cells].map(cell => cell.textContent))",
        selector,
    )
    return [dict(zip(headings, row, strict=True)) for row in rows]


def is_in_view(browser, element):
    return browser.execute_script(
        "const box = arguments[0].getBoundingClientRect();"
        "return arguments[0].contains(document.elementFromPoint(box.left + 2, box.top + box.height / 2))",
        element,
    )


def file_of(link):
    return url2pathname(urlparse(link.get_property("href")).path)


def test_a_plots_row_leads_to_its_trees_its_files_and_back(browser, folder):
    load(browser, page_of(folder, "plots"))
    assert text(browser, "#plots tbody a") == PLOTS
    assert not any(text(browser, ".part h2"))
    browser.find_element(By.CSS_SELECTOR, "#plots").find_element(By.LINK_TEXT, PLOTS[1]).click()
    assert text(browser, ".part h2") == ["", f"Plot {PLOTS[1]}", ""]
    assert is_in_view(browser, browser.find_element(By.CSS_SELECTOR, ":target h2"))
    trees = [row for row in read_table(folder / "plots/trees.csv") if row["plot"] == PLOTS[1]]
    listed = rows_in(browser, ":target")
    assert [row["Tree"] for row in listed] == [row["tree_id"] for row in trees] != []
    assert column(listed, "X") == pytest.approx(column(trees, "x"), abs=0.051)
    labelled = browser.find_element(By.LINK_TEXT, "Its labelled scan")
    assert (folder / f"plots/labelled/{PLOTS[1]}.laz").samefile(file_of(labelled))
    for link in browser.find_elements(By.CSS_SELECTOR, "footer a"):
        assert (folder / "plots" / link.text).samefile(file_of(link))

    browser.find_element(By.LINK_TEXT, "Next: 10").click()
    browser.find_element(By.LINK_TEXT, "Back to the plots").click()
    assert text(browser, "#plots :target") == ["10"]
    assert is_in_view(browser, browser.find_element(By.CSS_SELECTOR, ":target"))


@pytest.mark.parametrize("kind", ["plots", "airborne plots"])
def test_the_command_in_the_footer_works_as_written(kind, browser, folder, monkeypatch):
    monkeypatch.chdir(folder)
    load(browser, page_of(folder, kind))
    program, *arguments = shlex.split(text(browser, "footer pre")[0])
    assert program == "pdal-treex"
    assert treex(*arguments) == 0
    first_plot = read_table(folder / kind / "plots.csv")[0]
    again = read_table(folder / arguments[2] / ("stand.csv" if kind == "plots" else "plots.csv"))
    if kind == "airborne plots":
        assert again[0] == first_plot
        return
    assert all(first_plot[row["figure"]] == row["value"] for row in again)

    plots("my scans", "plots", plots="circles.csv", min_dbh=0.07)
    load(browser, page_of(folder, kind))
    browser.find_element(By.LINK_TEXT, "1").click()
    browser.find_element(By.LINK_TEXT, "Its own report, in 3D").click()
    assert text(browser, "#source") == ["1.laz"]


def test_a_survey_leads_with_its_stands_and_each_figure_has_its_interval(browser, folder):
    load(browser, page_of(folder, "stands"))
    assert [heading.split(" Stem")[0] for heading in text(browser, "h2")[:3]] == [
        "Map of the stands",
        "The stands",
        "All stands together",
    ]
    stands = read_table(folder / "stands/stands.csv")
    assert sorted(text(browser, "#stands .label")) == ["1", "10", "2", "The long m…Hirschbach", "beyond"]
    legend = browser.execute_script(
        "const dots = [...document.querySelectorAll('#stands .legend .dot')];"
        "const titleOf = fill => dots.find(dot => dot.style.backgroundColor === fill).parentNode.textContent;"
        "return [...document.querySelectorAll('#stands .stand')].map(path => titleOf(getComputedStyle(path).fill))"
    )
    for stand, title in zip(stands, legend, strict=True):
        if stand["stand"] == "beyond":
            assert title.strip() == "no figure"
        else:
            low, high = map(float, re.findall(r"[\d.]+", title))
            assert low <= float(stand["stem_volume"]) < high

    whole = {row["figure"]: row for row in read_table(folder / "stands/stand.csv")}["basal_area"]
    value, low, high = (f"{float(whole[name]):.1f}" for name in ("value", "low", "high"))
    assert f"Basal area\n{value} m²/ha\n{low} to {high}\ncalibrated" in text(browser, "#figures div")

    browser.find_elements(By.CSS_SELECTOR, "#stands .stand")[1].click()
    browser.find_element(By.CSS_SELECTOR, ":target").click()
    assert len(rows_in(browser, ":target")) == int(stands[1]["trees"])


def test_the_field_check_lists_the_disagreements_and_compares_estimates(browser, folder):
    rows = read_table(folder / "stands/field.csv")
    load(browser, page_of(folder, "stands"))
    missed = sorted((row["plot"], row["field_id"]) for row in rows if row["result"] == "missed")
    assert sorted((row["Plot"], row["Field id"]) for row in rows_in(browser, "#missed")) == missed != []

    trees = {row["tree_id"]: row for row in read_table(folder / "stands/trees.csv")}
    pairs = [row for row in rows if row["result"] == "matched" and not row["dbh_m"]]
    errors = column([trees[row["tree_id"]] for row in pairs], "dbh_estimated_m") - column(pairs, "field_dbh_m")
    (box,) = [box for box in text(browser, "#field .figures div") if box.startswith("Estimated DBH error")]
    assert float(box.split()[3]) == pytest.approx(100 * np.sqrt(np.mean(errors**2)), abs=0.06)
    assert f"of {len(pairs)} trees" in box

    load(browser, page_of(folder, "ground"))
    assert [row["Field id"] for row in rows_in(browser, "#missed")] == ["CarBet_BR01_P17T10"]
    (extra,) = browser.find_elements(By.CSS_SELECTOR, "#extra a")
    assert text(browser, "#tree-title") != ["Tree 1"]
    extra.click()
    WebDriverWait(browser, 30).until(lambda _: text(browser, "#tree-title") == ["Tree 1"])


def test_an_extra_tree_without_a_stem_is_in_the_class_of_its_estimate(folder):
    rows = read_table(folder / "stands/field.csv")
    extra = [row for row in rows if row["result"] == "extra"]
    classes = [row for row in read_table(folder / "stands/field_classes.csv") if row["from_m"]]
    assert any(not row["dbh_m"] for row in extra)
    assert column(classes, "extra").sum() == len(extra)


def test_the_change_lists_the_trees_that_grew_most_and_those_that_are_gone(browser, folder):
    load(browser, page_of(folder, "change of plots"))
    growers = rows_in(browser, "#grew-most-dbh")
    assert [row["Tree"] for row in growers] == [str(tree) for tree in range(160, 150, -1)]
    assert growers[1]["DBH growth (cm)"].startswith("+2.9 ±")
    assert [(row["Earlier id"], row["Plot"]) for row in rows_in(browser, "#gone")] == [("101", "1")]
    browser.find_element(By.LINK_TEXT, "1").click()
    assert [row["Fate"] for row in rows_in(browser, ":target")] == ["gone"] + ["survivor"] * 19

    growth = {row["figure"]: row for row in read_table(folder / "change of plots/change_summary.csv")}[
        "mean_dbh_growth"
    ]
    value, margin = (
        100 * float(growth["value"]),
        100 * 4.303 * float(growth["standard_error"]),
    )  # Student's, for 3 plots.
    (box,) = [box for box in text(browser, "#figures div") if box.startswith("Mean DBH growth")]
    shown = [float(number) for number in re.findall(r"[-+][\d.]+", box)]
    assert shown == pytest.approx([value, value - margin, value + margin], abs=0.04)


def overhang(browser):
    return browser.execute_script("return document.documentElement.scrollWidth - document.documentElement.clientWidth")


CUT_OFF = "return [...document.querySelectorAll('.scroll')].filter(box => box.scrollWidth > box.clientWidth).length"
SCROLL_TO_THE_RIGHT = """
arguments[0].scrollIntoView({block: "center"});
const box = arguments[0].closest(".scroll");
box.scrollLeft = box.scrollWidth;
return box.scrollLeft;
"""
AS_ON_PAPER = """
for (const rule of document.styleSheets[0].cssRules) {
  if (rule instanceof CSSMediaRule) rule.media.mediaText = rule.media.mediaText.includes("print") ? "all" : "not all";
}
document.documentElement.style.overflowY = "hidden";  // Paper has no scroll bar.
"""
# For each map or chart that shows: its smallest letters in points, and the boxes of its labels.
DRAWINGS = """
return [...document.querySelectorAll("svg")].filter(svg => svg.getClientRects().length).map(svg => ({
  points: 0.75 * svg.getScreenCTM().a * svg.getAttribute("font-size"),
  labels: [...svg.querySelectorAll(".label")].map(label => {
    const [x, y, size] = [+label.getAttribute("x"), +label.getAttribute("y"), svg.getAttribute("font-size")];
    const reach = label.getComputedTextLength() / 2;
    return [label.textContent, [x - reach, y - 0.75 * size, x + reach, y]];
  }),
}));
"""


def overlaps_among(labels):
    """The pairs of labels whose letters touch."""
    boxes = [shapely.box(*box) for _, box in labels]
    firsts, seconds = shapely.STRtree(boxes).query(np.array(boxes, object), "intersects")
    return [
        (labels[first][0], labels[second][0]) for first, second in zip(firsts, seconds, strict=True) if first < second
    ]


@pytest.mark.parametrize("kind", ["ground", "stands", "plots", "change of plots"])
def test_a_page_fits_a_phone_a_desk_and_paper(kind, browser, folder):
    load(browser, page_of(folder, kind))
    with width_of(browser, 375):
        if kind != "ground":
            browser.find_element(By.CSS_SELECTOR, ".index a").click()
            name = browser.find_elements(By.CSS_SELECTOR, "tbody a[id]")[1]
            assert browser.execute_script(SCROLL_TO_THE_RIGHT, name) > 100
            assert is_in_view(browser, name)
        assert overhang(browser) == 0

    with width_of(browser, 1280):
        assert (overhang(browser), browser.execute_script(CUT_OFF)) == (0, 0)

    with width_of(browser, A4):
        browser.execute_script(AS_ON_PAPER)
        assert overhang(browser) == 0
        drawings = browser.execute_script(DRAWINGS)
    assert min(drawing["points"] for drawing in drawings) >= 7
    assert [pair for drawing in drawings for pair in overlaps_among(drawing["labels"])] == []
    if kind == "stands":
        labels = {label for drawing in drawings for label, _ in drawing["labels"]}
        assert labels >= {row["tree_id"] for row in read_table(folder / "stands/trees.csv") if row["counted"] == "1"}


def test_small_plots_leave_their_share_of_the_lists_to_large_ones():
    assert most_listed([10, 20, 500]) == 500
    assert most_listed([200, 9000, 5000]) == 1400
    assert most_listed([150] * 100) == 100


def test_of_many_trees_the_thickest_are_listed_each_with_the_sheet_that_has_its_id():
    printed = generated_report(3300).partition('class="on-paper"')[2].partition('class="on-screen"')[0]
    assert "The other 300 are in trees.csv" in printed
    sheets = [re.findall(r'class="label">(\d+)<', sheet) for sheet in printed.split("<figure")[2:]]
    _, *lines = printed.partition("<table")[2].split("<tr>")
    headings, *cells = (re.findall(r"<t[hd]\b[^>]*>(?:<[^/][^>]*>)?([^<]*)", line) for line in lines)
    rows = [dict(zip(headings, row, strict=True)) for row in cells]
    assert (len(rows), len(sheets) > 4) == (3000, True)
    assert all(row["Tree"] in sheets[int(row["Sheet"]) - 1] for row in rows)
    assert f"from a DBH of {min(float(row['DBH (cm)'].lstrip('≈')) for row in rows)} cm" in printed
