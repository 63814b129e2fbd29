"""Tells the outputs of release 0.3 and earlier, which kept no list, by their names and their first bytes."""

from __future__ import annotations

import re
from pathlib import Path

from .ledger import Ledger, files_in

_TABLE_HEADINGS = (
    b"tree_id,x,y,z,dbh_m,height_m,points,",
    b"tree_id,height_m,x,y,z,diameter_m,quality",
    b"step,candidate,x,y,z,",
    b"figure,value,unit,",
    b"plot,area,stems,basal_area,",
    b"from_m,to_m,trees,stems,",
    b"fitted_on,trees,",
    b"field_id,tree_id,result,",
    b"by,from_m,to_m,matched,",
    b"before_id,after_id,fate,",
    b"file,tp,fp,fn,",
    b"file,reference_id,tree_id,result,",
)
# For each job that writes a folder: the page that it wrote last, and the names of all its files.
_FOLDERS = {
    "inventory": (
        "report.html",
        r"report\.html|inventory\.xlsx|trees\.gpkg|(terrain|canopy_height)(_\d\d?)?\.tif|(coloured|for_instance)\.laz"
        r"|(trees|stand|plots|diameter_classes|estimates|stem_curves|field|field_summary|field_classes)\.csv"
        r"|trees/tree_\d+\.(laz|ply|xyz)|coloured/-?\d+_-?\d+\.laz",
    ),
    "change": ("change.html", r"change\.(csv|gpkg|html)|change_summary\.csv"),
}
_COPYING = 5  # Seconds, by which a copied folder's files may be newer than its page.


def is_our_table(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(100).startswith(_TABLE_HEADINGS)


def unlisted_outputs(folder: Path, job: str, ledger: Ledger) -> set[Path]:
    """The job's files in a folder without a list, but for those that were changed after the job had ended."""
    if job not in _FOLDERS:
        return set()
    page_name, pattern = _FOLDERS[job]
    page = folder / page_name
    if ledger.lists(page) or not page.is_file() or b"pdal_treex" not in page.read_bytes():
        return set()
    ended = page.stat().st_mtime + _COPYING
    files = [*folder.iterdir(), *files_in(folder / "trees"), *files_in(folder / "coloured")]
    named = (file for file in files if re.fullmatch(pattern, file.relative_to(folder).as_posix()) and file.is_file())
    return {file for file in named if file.stat().st_mtime <= ended and (file.suffix != ".csv" or is_our_table(file))}
