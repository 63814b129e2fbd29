"""Makes the pictures of the README and of the manual from a generated plot. It needs Chromium."""

from __future__ import annotations

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import laspy
import numpy as np
from PIL import Image

from pdal_treex import change, segment, take_inventory
from pdal_treex.cli import main
from pdal_treex.report.picture import write_picture
from pdal_treex.synthetic import Tree, make_forest

ROOT = Path(__file__).resolve().parent.parent
_SIZE = 36


def scattered_trees(random: np.random.Generator) -> list[Tree]:
    trees: list[Tree] = []
    for x, y, dbh in random.uniform([1.5, 1.5, 0.08], [_SIZE - 1.5, _SIZE - 1.5, 0.5], (110, 3)):
        if all(np.hypot(x - other.x, y - other.y) > 2.6 for other in trees):
            height = 38 * dbh**0.55 * random.normal(1, 0.05)
            trees.append(Tree(x, y, dbh, height, 0.8 + 3 * dbh, 0.55 * height))
    return trees


def labelled(trees: list[Tree], seed: int, path: Path, shift: float = 0) -> Path:
    forest = make_forest(seed, _SIZE, trees, 250, 0.006)
    replace(forest, xyz=forest.xyz + shift).write(scan := path.with_name("scan.laz"))
    main(["segment", str(scan), str(path)])
    return path


def field_sheet(trees: list[Tree], random: np.random.Generator, path: Path) -> Path:
    """By bearing and distance, with a crew's errors. It lacks two trees, and has two saplings more."""
    lines, saplings = ["id,azimuth,distance,dbh_cm,height_m"], [Tree(12, 21, 0.05, 4), Tree(24, 13, 0.06, 5)]
    inside = [tree for tree in trees if np.hypot(tree.x - 18, tree.y - 18) < 15][2:]
    for number, tree in enumerate(inside + saplings, 1):
        way = complex(tree.y - 18, tree.x - 18) + complex(*random.normal(0, 0.2, 2))
        dbh, height = random.normal([100 * tree.dbh, tree.height], [0.8, 0.9])
        lines.append(f"{number},{(np.degrees(np.angle(way)) + 4) % 360:.0f},{abs(way):.1f},{dbh:.1f},{height:.1f}")
    path.write_text("\n".join(lines))
    return path


def keep(picture: Path) -> None:
    Image.open(picture).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(
        ROOT / "docs" / picture.name, optimize=True
    )


def photograph(page: Path, selector: str, name: str, height: int, left_out: str = "") -> None:
    """Pictures what `selector` selects, without what `left_out` does. `height` is the window's, in pixels."""
    sys.path.append(str(ROOT / "tests"))
    from browsers import headless

    with headless() as browser:
        browser.set_window_size(1200, height)
        browser.get(page.as_uri())
        for element in browser.find_elements("css selector", left_out) if left_out else []:
            browser.execute_script("arguments[0].remove()", element)
        browser.find_element("css selector", selector).screenshot(str(page.with_name(name)))
    keep(page.with_name(name))


def make_pictures(folder: Path) -> None:
    random = np.random.default_rng(4)
    trees = scattered_trees(random)
    before = labelled([tree for tree in trees if tree.dbh > 0.11], 1, folder / "trees_2021.laz")
    gains = random.gamma(4, 0.005, len(trees))
    later = [
        replace(tree, dbh=tree.dbh + gain, height=tree.height + 70 * gain)
        for tree, gain in zip(trees, gains, strict=True)
    ]
    after = labelled([tree for number, tree in enumerate(later) if number % 9], 2, folder / "trees_2026.laz", 1.2)
    change(before, after, folder, 5)
    photograph(folder / "change.html", "body", "change.png", 1835)
    sheet = field_sheet([tree for tree in trees if tree.dbh > 0.11], random, folder / "sheet.csv")
    take_inventory(before, folder, field=sheet, settings=(centre := {"stems.sheet_centre": [500_020, 5_400_017]}))
    photograph(folder / "report.html", "#field", "field.png", 4000)
    take_inventory(before, folder, within=(500_018, 5_400_018, 15))
    photograph(folder / "report.html", "body", "report.png", 1365, left_out="#sizes, #species, #methods")
    xyz = laspy.read(before).xyz
    write_picture(folder / "listed.png", xyz, segment(xyz, stems=sheet, settings=centre).tree_ids)
    keep(folder / "listed.png")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        make_pictures(Path(scratch))
