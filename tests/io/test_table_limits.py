"""A table or a boundary that is past a limit is refused at once."""

import json
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pytest
from helpers import posix_only

from pdal_treex.io.text.corrections import MOST_CORRECTIONS
from pdal_treex.io.text.plot_tables import MOST_PLOTS
from pdal_treex.io.text.tabs import MOST_COLUMNS, MOST_MEGABYTES, MOST_ROWS

# Reads each file in turn, with 2 GB of memory and a minute of computing for all.
SCRIPT = """
import json, resource, sys
from pdal_treex import TreexError
from pdal_treex.io.gis.areas import read_plots
from pdal_treex.io.stand_options import Counting
from pdal_treex.io.text.corrections import read_corrections
from pdal_treex.io.text.field_sheets import read_sheet

resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
if sys.platform == "linux":
    resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30))
readers = {
    "sheet": lambda path: read_sheet(path).ids.tolist(),
    "plots": read_plots,
    "corrections": read_corrections,
    "within": lambda text: Counting.read(text, None, None),
}
for kind, source in json.loads(sys.argv[1]):
    try:
        print(readers[kind](source))
    except TreexError as error:
        print(error)
"""


def check_under_a_cap(cases, folder):
    """Each case is a reader's name, its input, and a part of the answer."""
    request = json.dumps([case[:2] for case in cases])
    done = subprocess.run([sys.executable, "-c", SCRIPT, request], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for case, answer in zip(cases, done.stdout.splitlines(), strict=True):
        assert case[2] in answer, case


def polygon(path, corners):
    path.write_text(json.dumps({"type": "Polygon", "coordinates": [[*corners.tolist(), corners[0].tolist()]]}))


@posix_only
def test_small_files_that_would_cost_much(tmp_path):
    for name, text in (("space", " "), ("far", "x")):
        book = openpyxl.Workbook()
        book.active.append(["id", "x", "y"])
        book.active.append([1, 2, 3])
        book.active["XFD10000"] = text
        book.save(tmp_path / f"{name}.xlsx")
    (tmp_path / "wide.csv").write_text("id,x,y" + ",a" * MOST_COLUMNS + "\n1,2,3\n")
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(MOST_MEGABYTES * 10**6 + 1)
    (tmp_path / "radius.csv").write_text("plot,x,y,radius\na,1,2,12620\n")
    (tmp_path / "x.csv").write_text("plot,x,y,radius\na,1e300,2,12\n")
    (tmp_path / "tally.csv").write_text("dbh_cm,count\n" + "20,10000\n" * 101)
    angles = np.linspace(0, 6.28, 100_000)
    polygon(tmp_path / "fine.json", np.column_stack([np.cos(angles), np.sin(angles)]).round(7))
    polygon(tmp_path / "scribble.json", np.random.default_rng(0).random((5000, 2)))
    polygon(tmp_path / "far.json", np.array([[0, 0], [1e300, 0], [0, 1]]))
    cases = [
        ("sheet", "space.xlsx", "['1']"),
        ("sheet", "far.xlsx", "over 1,000 columns"),
        ("sheet", "wide.csv", "over 1,000 columns"),
        ("sheet", "large.csv", "over 300 MB"),
        ("sheet", "tally.csv", "over 1,000,000 rows"),
        ("plots", "radius.csv", "line 2: the radius is 12620, and the limit"),
        ("plots", "x.csv", "line 2: x or y is beyond the limit"),
        ("plots", "fine.json", "The limit is 100,000 for one polygon"),
        ("plots", "scribble.json", "crosses itself all over"),
        ("plots", "far.json", "beyond the limit"),
        ("within", "0,0,12620", "the limit is 10,000"),
        ("within", "1e300,0,12", "The area can't be"),
    ]
    check_under_a_cap(cases, tmp_path)


@posix_only
@pytest.mark.slow
def test_long_files(tmp_path):
    (tmp_path / "long.csv").write_text("x,y\n" + "1,2\n" * (MOST_ROWS + 1))
    (tmp_path / "plots.csv").write_text("x,y,radius\n" + "1,2,3\n" * (MOST_PLOTS + 1))
    (tmp_path / "marks.csv").write_text("x,y,z,action\n" + "1,2,3,none\n" * (MOST_CORRECTIONS + 1))
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(MOST_MEGABYTES * 10**6 + 1))
    cases = [
        ("sheet", "long.csv", "over 1,000,000 rows"),
        ("sheet", "packed.xlsx", "over 300 MB"),
        ("plots", "plots.csv", "the limit is 100,000"),
        ("corrections", "marks.csv", "the limit is 100,000"),
    ]
    check_under_a_cap(cases, tmp_path)
