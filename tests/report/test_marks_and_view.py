"""The editor's view of the chosen tree, its taps and buttons, what its list says, and the files that it loads."""

import codecs

import laspy
import numpy as np
import openpyxl
import pytest
from browsers import complaints, drag, load, text, touch, width_of
from helpers import treex
from limbed_plot import LIMB
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import WebDriverWait

from pdal_treex import InputError, correct, take_inventory
from pdal_treex.corrections.rows import COLUMNS
from pdal_treex.io.text.corrections import read_corrections

pytestmark = pytest.mark.usefixtures("small_window")

HELPERS = """
window.treeWithId = (id) => trees.find((tree) => tree.tree_id === id);
window.select = (id, value) => { byId(id).value = value; byId(id).onchange(); };
window.markWhole = (id, action) => {
  const owner = treeWithId(id);
  editor.mark({ place: editor.labels.anchorOf(owner), tree: editor.labels.root(owner), owner }, action, "tree");
};
// Returns how many of the view's pixels are red, and whether any of those is at its edge.
window.redPixels = () => {
  editor.scene.draw();
  const { width, height } = byId("scene");
  const pen = new OffscreenCanvas(width, height).getContext("2d");
  pen.drawImage(byId("scene"), 0, 0);
  const { data } = pen.getImageData(0, 0, width, height);
  let count = 0;
  let isCutOff = false;
  for (let pixel = 0; pixel < width * height; pixel++) {
    const [red, green, blue] = data.subarray(4 * pixel, 4 * pixel + 3);
    if (red < 150 || red < 1.55 * green || blue > green) continue;
    count++;
    isCutOff ||= [0, width - 1].includes(pixel % width) || pixel < width || pixel >= width * (height - 1);
  }
  return [count, isCutOff];
};
"""
START_AGAIN = """
localStorage.clear();
editor.list.refresh();
editor.stage.hiddenIds.clear();
editor.lastTap = null;
Object.assign(editor.scene, { azimuth: 0.5, elevation: 0.25 });
byId("extent").value = "near";
byId("colouring").value = "trees";
document.querySelector("[value=choose]").click();
choose(trees[0]);
"""


@pytest.fixture(scope="module")
def cloud(limbed_plot, tmp_path_factory):
    """The limbed plot with its wood, of which tree 2 has none."""
    las = laspy.read(limbed_plot)
    las.add_extra_dim(laspy.ExtraBytesParams("Wood", "u1"))
    las.Wood = (las.HeightAboveGround < 4) & (las.TreeID != 2)
    path = tmp_path_factory.mktemp("view") / "trees.laz"
    las.write(path)
    return path


@pytest.fixture(scope="module")
def report(cloud):
    take_inventory(cloud, cloud.parent / "out")
    return cloud.parent / "out/report.html"


def open_page(browser, report):
    """A page that is open already is only set back, as that is much quicker."""
    if browser.current_url != report.as_uri():
        load(browser, report)
    browser.execute_script(HELPERS + START_AGAIN)


@pytest.fixture
def page(browser, report):
    open_page(browser, report)
    yield browser
    assert complaints(browser) == []


def lines(browser):
    """Each of the list's marks, and what is said under it."""
    return browser.execute_script(
        "return [...byId('marks').children].map((line) =>"
        "  [...line.querySelectorAll('.place, small')].map((part) => part.textContent).join(': '))"
    )


def point_of(cloud, tree, height):
    las = laspy.read(cloud)
    rows = np.flatnonzero(las.TreeID == tree)
    return "{:.4f},{:.4f},{:.4f}".format(*las.xyz[rows[abs(las.HeightAboveGround[rows] - height).argmin()]])


def test_the_chosen_tree_is_red_and_in_view_whatever_came_before(page):
    for steps, note in [
        ("select('extent', 'plot'); editor.scene.zoom(30, 300, 300); choose(treeWithId(1))", ""),
        ("select('extent', 'alone'); select('colouring', 'wood')", ""),
        ("select('colouring', 'bare'); choose(treeWithId(2))", ""),
        ("select('colouring', 'trees'); editor.stage.toggleHidden(treeWithId(4)); choose(treeWithId(4))", ""),
        ("markWhole(1, 'join'); choose(treeWithId(1))", "Tree 1 is marked as a part of tree 4."),
        ("choose(treeWithId(3)); markWhole(3, 'none')", "Tree 3 is marked as no tree."),
    ]:
        count, is_cut_off = page.execute_script(f"{steps}; return redPixels()")
        assert count > 500, steps
        assert not is_cut_off, steps
        assert text(page, "#chosen-note") == [note]
    assert text(page, "#taker") == ["the chosen tree"]


def test_in_the_whole_plot_the_chosen_tree_shows_through_the_others(page):
    behind_another, alone = page.execute_script(
        "select('extent', 'plot'); const [front, back] = [treeWithId(4), treeWithId(2)]; choose(back);"
        "Object.assign(editor.scene, {azimuth: Math.atan2(front.x - back.x, back.y - front.y), elevation: 0});"
        "editor.scene.scale = 8; const behind = redPixels()[0];"
        "for (const tree of trees) if (tree !== back) editor.stage.toggleHidden(tree); return [behind, redPixels()[0]]"
    )
    assert behind_another > 0.6 * alone > 50


def test_a_chosen_tree_without_points_is_sketched(page):
    red_pixels = page.execute_script(
        "const tree = treeWithId(2); Object.defineProperty(tree, 'picture', {value: undefined});"
        "editor.labels.sets = editor.labels.sets.filter((set) => set.tree !== tree); choose(tree); editor.scene.draw();"
        "const {width, height} = byId('overlay');"
        "const lowerHalf = byId('overlay').getContext('2d').getImageData(0, height / 2, width, height / 2).data;"
        "return lowerHalf.filter((value, i) => i % 4 === 0 && value > 200).length"
    )
    assert red_pixels > 200
    assert text(page, "#chosen-note") == ["Tree 2 is sketched, as the page has no room for it."]
    page.get("about:blank")  # No later test may get this page.


@pytest.mark.parametrize(("by", "wobble"), [(drag, 2), (touch, 5)])
def test_a_tap_that_wobbles_counts_and_a_drag_does_not(by, wobble, page):
    x, y, _ = page.execute_script(
        "select('extent', 'plot'); document.querySelector('[value=none]').click();"
        "return editor.scene.project(arguments[0])",
        LIMB[290].tolist(),
    )
    azimuth = page.execute_script("return editor.scene.azimuth")
    by(page, "overlay", [(x, y), (x + wobble, y), (x - wobble, y + wobble), (x + wobble, y - wobble)])
    assert lines(page) == ["A limb of tree 4 is no tree"]
    assert page.execute_script("return editor.scene.azimuth") == azimuth
    by(page, "overlay", [(x - 20, y), (x + 20, y), (x - 15, y)])
    assert len(lines(page)) == 1
    assert page.execute_script("return editor.scene.azimuth") != azimuth


@pytest.mark.parametrize(("width", "least"), [(375, 44), (1280, 32)])
def test_every_control_is_large_enough(width, least, page):
    with width_of(page, width):
        sizes = page.execute_script(
            "markWhole(1, 'none');"
            "return [...document.querySelectorAll('.on-screen :is(button, select, label, #radius, #table tr)')]"
            "  .map((control) => Math.min(control.offsetWidth, control.offsetHeight))"
        )
        assert (
            page.execute_script("const page = document.documentElement; return page.scrollWidth - page.clientWidth")
            == 0
        )
    assert len(sizes) > 30
    assert min(sizes) >= least


def test_a_change_of_mind_is_not_left_out(page, cloud):
    page.execute_script("choose(treeWithId(4)); markWhole(1, 'join'); markWhole(1, 'new')")
    place = point_of(cloud, 2, 3)
    typed = f"x,y,z,action,scope\n{place},none,tree\n{place},new,tree"
    hint = page.execute_script("return editor.list.load(new TextEncoder().encode(arguments[0]))", typed)
    assert hint == "Loaded 1 row. Later rows replace 1 more."
    assert lines(page) == [
        "All of tree 1 belongs to tree 4: Changed by mark 2.",
        "All of tree 1 is a tree of its own",
        "All of tree 2 is a tree of its own: It changes nothing.",
    ]
    assert text(page, "#marks .why") == []


def test_earlier_marks_name_their_trees_and_cite_the_list(browser, cloud, tmp_path):
    first, second, third = (point_of(cloud, tree, 3) for tree in (1, 2, 3))
    on_limb = ["{:.4f},{:.4f},{:.4f}".format(*place) for place in LIMB[[290, 280, 100]]]
    rows = [
        "# The lines of this file aren't the numbers in the list.",
        "x,y,z,action,scope,radius,to_x,to_y,to_z",
        f"{on_limb[0]},none,ball,0.05",
        f"{on_limb[1]},none,ball,0.05",
        "",
        f"{first},join,tree,,{second}",
        f"{first},none,tree",
        f"{second},join,limb,,{first}",
        f"{on_limb[2]},new,ball,0.5",
        f"{third},join,limb,,1,2,3",
    ]
    (tmp_path / "c.csv").write_text("\n".join(rows))
    correct(cloud, tmp_path / "corrected.laz", tmp_path / "c.csv")
    take_inventory(tmp_path / "corrected.laz", tmp_path / "corrected")
    open_page(browser, tmp_path / "corrected/report.html")
    assert lines(browser) == [
        "A stroke on tree 4 is no tree: Applied.",
        "All of tree 1 belongs to tree 2: Changed by mark 3.",
        "All of tree 1 is no tree: Applied.",
        "A limb of tree 2 belongs to another tree: Left out: Mark 3 removes the tree that it joins.",
        "A stroke on tree 4 became tree 5: Applied.",
        "A limb of tree 3 belongs to another tree: Left out: The tree that it joins isn't there.",
    ]
    for line, tree in [(4, "Tree 5"), (2, "Tree 2")]:  # Tree 1 is gone, and tree 2 stands nearest.
        browser.find_elements(By.CSS_SELECTOR, "#marks .place")[line].click()
        assert text(browser, "#tree-title") == [tree]
    assert complaints(browser) == []


def test_marks_that_segment_applied_name_the_trees_as_it_numbered_them(browser, cloud, limbed_plot, tmp_path):
    first, third, fourth = (point_of(cloud, tree, 3) for tree in (1, 3, 4))
    (tmp_path / "c.csv").write_text(f"x,y,z,action,scope,to_x,to_y,to_z\n{first},none,tree\n{third},join,tree,{fourth}")
    plot = limbed_plot.with_name("plot.laz")
    assert treex("segment", plot, tmp_path / "trees.laz", "--corrections", tmp_path / "c.csv") == 0
    take_inventory(tmp_path / "trees.laz", tmp_path / "out")
    open_page(browser, tmp_path / "out/report.html")
    assert text(browser, "#marks .place") == ["A whole tree near tree 1 is no tree", "A whole tree belongs to tree 2"]


HEADER = "x,y,z,action,to_x,to_y,scope,radius,to_z"
ROWS = ["500003.1,5400005.42,307.812,join,500002.6,5400003,limb,,301.6", "500006.93,5400007.1,-2.3,none,,,ball,0.5,"]
PLAIN = "\n".join([HEADER, *ROWS]) + "\n"
OF_A_ROUND = "1.5,2.5,3.5,new,,,ball,0.75,,2,rA1,4.5,5.5,,,nB2"
WITH_COMMAS = PLAIN.replace(",", ";").replace(".", ",")
READABLE = {
    "plain": PLAIN,
    "semicolons and decimal commas": WITH_COMMAS,
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", " | "),
    "spaces": "x y  z action\n 1.5  2.5 3.5 new \n",
    "spaces and decimal commas": "x y z action\n1,5 2,5 3,5 new\n",
    "quoted decimal commas": '"x","y","z","action"\n"1,5","2,5","3,5","new"\n',
    "grouped digits": "x;y;z;action\n500.003,1;5 400 005,42;(3,5);new\n",
    "typographic signs": "x,y,z,action\n\uff11.5,\u22122.5,3e1\xa0,new\n",
    "no header": "\n".join(ROWS),
    "no header, and decimal commas": WITH_COMMAS.split("\n", 1)[1],
    "case and order": "Action,To Y,to-x,Z,Y,X,SCOPE\nJOIN,5,4,3,2,1,Tree\n",
    "further columns": 'id,x,y,z,action,note\n7,1,2,3,new,"fork, ""low""\nand dead"\n8,4,5,6,none,12" stem\n',
    "blank lines": "\n\n" + PLAIN.replace("\n", "\r\n,,,\r\n \r\n") + "\x1a",
    "old line ends": PLAIN.replace("\n", "\r"),
    "a title and remarks": f"Plot 7 x and y\n{HEADER}\n---\n# a comment\n{ROWS[0]}\nsee the north edge\n// too\n",
    "a marked header": "//X,Y,Z,Action\n1,2,3,new\n",
    "two files in one": 2 * "z,y,x,action\n1,2,3,new\n",
    "a report's file after typed rows": f"{PLAIN}{','.join(COLUMNS)}\n{OF_A_ROUND}",
    "Excel's separator line": "sep=;\n" + WITH_COMMAS,
    "R's row names": '"x" "y" "z" "action" "to_x" "to_y"\n"3" 1.5 2 3 "new" NA NA\n"8" 4 5 6 "join" 7 8\n',
    "a unit in the heading": "x,y,z,action,scope,Radius (in cm)\n1,2,3,none,ball,50\n",
    "a row of units": "x,y,z,action,scope,radius\nm,m,m,,,ft\n1,2,3,none,ball,2\n",
    "units in cells": "x,y,z,action,scope,radius\n1,2,3,none,ball,20\n1,2,4,none,ball,50 cm\n1,2,5,none,ball,1m\n",
    "a report's rows": f"{','.join(COLUMNS)}\n{OF_A_ROUND}\n",
    "a report's rows after typed ones": PLAIN + OF_A_ROUND,
    "whole numbers as pandas writes them": f",{','.join(COLUMNS)}\n0,1,2,3,none,,,tree,,,2.0,7.0,,,,,\n",
    "Windows-1252": f"# Fichte, Höhe ungewiß\n{PLAIN}".encode("cp1252"),
    **{name: WITH_COMMAS.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "big-endian UTF-16 with its mark": codecs.BOM_UTF16_BE + PLAIN.encode("utf-16-be"),
}
# Each file, and what the page says of it.
UNREADABLE = {
    "x,y,action\n1,2,new": "it has no column named z",
    "x,y,z,X,action\n1,2,3,4,new": "two of its columns are named x",
    "x,y,z,action\n\n1,2,3,jion": "in line 3, there is no action “jion”",
    "x,y,z,action,scope\n1,2,3,new,twig": "there is no scope “twig”",
    "x,y,z,action\n1,2,3,join": "to_x needs a coordinate",
    "x,y,z,action\n1,2,high,new": "z is “high”, which isn't a plain number",
    "x;y;z;action\n1,5;2,5;3.500;new": "Write it like 1234,5",
    "x,y,z,action,note\n7,2,3,new,dead,leaning": "more cells than the header",
    "x,y,z,action,scope,radius\n1,2,3,none,ball,11": "at most 10 m",
    "x,y,z,action,format_version\n1,2,3,new,3": "format version 3",
    "x,y,z,action,format_version\n1,2,3,new,2": "needs a round and a scope",
    OF_A_ROUND.replace("nB2", "n-2"): "Use only letters and digits",
    "LASF\0\0\0\0\1\4": "it isn't a text file",
}


def test_load_reads_the_files_that_correct_reads(page, tmp_path):
    files = {name: content if isinstance(content, bytes) else content.encode() for name, content in READABLE.items()}
    on_page = page.execute_script(
        "return arguments[0].map((bytes) => { try { return readMarks(Uint8Array.from(bytes)).map((mark) => mark.row); }"
        "catch (fault) { return fault.message; } })",
        [list(content) for content in files.values()],
    )
    for (name, content), rows in zip(files.items(), on_page, strict=True):
        (tmp_path / "c.csv").write_bytes(content)
        expected = [correction.text().rstrip(",") for correction in read_corrections(tmp_path / "c.csv")]
        assert expected, name
        assert [row.rstrip(",") for row in rows] == expected, (name, rows)


def test_load_refuses_the_files_that_correct_refuses(page, tmp_path):
    hints = page.execute_script(
        "return arguments[0].map((text) => editor.list.load(new TextEncoder().encode(text)))", list(UNREADABLE)
    )
    for (content, words), hint in zip(UNREADABLE.items(), hints, strict=True):
        (tmp_path / "c.csv").write_text(content)
        with pytest.raises(InputError):
            read_corrections(tmp_path / "c.csv")
        assert hint.startswith("Nothing was loaded: ")
        assert words in hint
    assert lines(page) == []


def test_load_takes_a_spreadsheets_text_and_says_what_to_do_with_the_rest(page, cloud, tmp_path):
    def loaded(path):
        page.execute_script("byId('hint').textContent = ''")
        page.find_element(By.ID, "file").send_keys(str(path))
        return WebDriverWait(page, 10, 0.05).until(lambda _: text(page, "#hint")[0])

    first, second, third = (point_of(cloud, tree, 3) for tree in (1, 2, 3))
    typed = f"X,Y,Z,Action,Scope\r\n{first},none,tree\r\n".replace(",", "\t").replace(".", ",")
    (tmp_path / "Unicode text.txt").write_bytes(typed.encode("utf-16"))
    assert loaded(tmp_path / "Unicode text.txt") == "Loaded 1 row."

    openpyxl.Workbook().save(tmp_path / "c.xlsx")
    assert loaded(tmp_path / "c.xlsx").endswith("can't read a workbook. Save it as CSV, and load that.")
    (tmp_path / "c.csv").write_text(f"{second},none,,,tree,,,2,first\n{third},none,,,tree,,,2,second")
    assert loaded(tmp_path / "c.csv").endswith("several rounds. Give it to pdal-treex correct instead.")
    (tmp_path / "c.csv").write_text(f"{second},none,,,tree,,,2,first\n{third},none,,,tree")
    assert loaded(tmp_path / "c.csv") == "Loaded 2 rows."
    assert lines(page) == [f"All of tree {tree} is no tree" for tree in (1, 2, 3)]
