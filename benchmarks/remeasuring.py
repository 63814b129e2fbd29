"""Field sheets and second surveys, from the scans through to the tables."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from pathlib import Path

import laspy
import numpy as np
from measuring import DATA, JITTERS, Rows, print_parts, read_csv, scan_path

from pdal_treex import change, segment, take_inventory
from pdal_treex.cloud.array_types import Table
from pdal_treex.cloud.arrays import Array
from pdal_treex.inventory.scores import match
from pdal_treex.jobs.segment.files import segment_file
from pdal_treex.settings import PRESETS
from pdal_treex.synthetic import Forest
from pdal_treex.synthetic.scanner import Scanner, scan
from pdal_treex.synthetic.scene import Scene
from pdal_treex.synthetic.stands import make_stand

SCANNERS = {
    "walk": Scanner("walk", 6, 1500, 0.008, 0.7),
    "one tripod": Scanner("tripod", 1, 3000, 0.003, 2),
    "drone": Scanner("drone", 3, 250, 0.02, 1),
    "aircraft": Scanner("aircraft", 2, 10, 0.05, 0.8),
}


def moved(xyz: Array, shift: complex, degrees: float, rise: float = 0) -> Array:
    places = xyz[:, :2] @ [1, 1j]
    places = (places - places.mean()) * np.exp(1j * np.radians(degrees)) + places.mean() + shift
    return np.column_stack([places.real, places.imag, xyz[:, 2:] + rise])


def labelled(source: Path) -> Path:
    segment_file(source, output := source.with_suffix(".trees.laz"), PRESETS["auto"])
    return output


def true_ids(path: Path) -> dict[str, int]:
    """For each of our trees that matches a true one."""
    las = laspy.read(path)
    found = match(np.array(las.TreeID), np.array(las.ReferenceID))
    return dict(
        zip(found.predicted_ids[found.iou > 0.3].astype(str), found.reference_ids[found.iou > 0.3], strict=True)
    )


def fates_against(rows: Table, before: Path, after: Path, gone: set[int], new: set[int]) -> Counter[str]:
    """A row is right, wrong or unseen. Those of false trees are left out."""
    ours, later, verdicts = true_ids(before), true_ids(after), Counter[str]()
    for old, young, fate in rows[["before_id", "after_id", "fate"]].tolist():
        if (not old or old in ours) and (not young or young in later):
            is_right = {
                "survivor": ours.get(old) == later.get(young),
                "gone": ours.get(old) in gone,
                "new": later.get(young) in new,
            }
            verdicts["unseen" if fate == "unseen" else "right" if is_right[fate] else "wrong"] += 1
    return verdicts


def sheet(folder: Path) -> Rows:
    yield ["br01's sheet: shift, turn", "matched", "pairs that differ from the unmoved sheet's", "residual"]
    segment_file(scan_path("br01_uls"), folder / "trees.laz", PRESETS["auto"])
    field, random, first = read_csv(DATA / "plots/br01_field.csv"), np.random.default_rng(0), None
    for shift, degrees in [(0, 0), (5, 15), (5, -15), *random.uniform([0, -15], [5, 15], (3, 2)), (40, 140)]:
        xy = moved(
            np.array([[float(row["x"]), float(row["y"])] for row in field]), shift * 1j ** random.uniform(0, 4), degrees
        )
        lines = [
            f"{row['id']},{x:.3f},{y:.3f},{row['field_dbh_cm']},{row['uls_height_m']}"
            for row, (x, y) in zip(field, xy, strict=True)
        ]
        (folder / "sheet.csv").write_text("\n".join(["id,x,y,dbh_cm,height_m", *lines]))
        take_inventory(folder / "trees.laz", folder, field=folder / "sheet.csv")
        pairs = {
            (row["field_id"], row["tree_id"]) for row in read_csv(folder / "field.csv") if row["result"] == "matched"
        }
        first = first or pairs
        (residual,) = (row["value"] for row in read_csv(folder / "field_summary.csv") if row["figure"] == "residual")
        yield [f"{shift:.1f} m, {degrees:.0f}°", len(pairs), len(pairs ^ first), f"{residual} m"]


def two_dates(folder: Path) -> Rows:
    yield ["left out: before; after", "shift, turn", "fates right, wrong, unseen", "spread of the DBH's differences"]
    for seed in (0, *JITTERS):
        random = np.random.default_rng(seed)
        out = np.split(random.permutation(9)[: 4 * (seed > 0)] + 1, 2)
        shift, degrees = random.uniform(1, 6), random.uniform(-20, 20)
        for name, own in zip(("before", "after"), out, strict=True):
            las = laspy.read(DATA / f"two_dates/{name}.laz")
            las.points = las.points[~np.isin(las.ReferenceID, own)]
            las.xyz = moved(las.xyz, shift * 1j**seed, degrees, 1.5) if name == "before" else las.xyz
            las.write(folder / f"{name}.laz")
        before, after = labelled(folder / "before.laz"), labelled(folder / "after.laz")
        rows = change(before, after, folder)["trees"]
        verdicts = fates_against(rows, before, after, set(out[1]), set(out[0]))
        counts = f"{verdicts['right']}, {verdicts['wrong']}, {verdicts['unseen']} of {len(rows)}"
        spread = f"{100 * np.nanstd(rows['dbh_growth_m'], ddof=1):.2f} cm"
        yield ["; ".join(map(str, out)), f"{shift:.1f} m, {degrees:.0f}°", counts, spread]


def grown(scene: Scene, wider: Array, taller: Array, without: set[int]) -> Scene:
    """Each tree stretched round its own axis, by its factors."""
    xyz, areas, heights = scene.surfaces.xyz.copy(), scene.surfaces.areas.copy(), scene.heights.copy()
    for number, axis in enumerate(scene.axes):
        own = scene.tree_ids == number + 1
        middle = np.column_stack([np.interp(xyz[own, 2], axis[:, 2], axis[:, column]) for column in (0, 1)])
        xyz[own, :2] = middle + (xyz[own, :2] - middle) * wider[number]
        rises = np.maximum(heights[own] - 3, 0) * (taller[number] - 1)
        xyz[own, 2], heights[own], areas[own] = xyz[own, 2] + rises, heights[own] + rises, areas[own] * wider[number]
    kept = ~np.isin(scene.tree_ids, list(without))
    return Scene(
        replace(scene.surfaces, xyz=xyz, areas=areas)[kept], scene.tree_ids[kept], heights[kept], [], scene.size
    )


def five_years(seed: int, scanner: Scanner, folder: Path, size: float = 30) -> tuple[Counter[str], float, Array]:
    """The fates, the basal area's growth over the true one, and the errors of the DBH's growth over their own."""
    scene, random = (
        make_stand(50_000 + seed, [("pine", "broadleaf", "spruce")[seed % 3]], size, 0.9, False),
        np.random.default_rng(seed),
    )
    dbh = np.array([2 * np.interp(axis[0, 2] + 1.3, axis[:, 2], axis[:, 3]) for axis in scene.axes])
    gains, count = random.uniform(0.01, 0.03, len(dbh)), len(dbh)
    gone, new = map(set, np.split(random.permutation(count)[: 2 * max(count // 10, 1)] + 1, 2))
    scan(grown(scene, np.ones(count), np.ones(count), new), scanner, seed).write(folder / "before.laz")
    later = scan(grown(scene, 1 + gains / dbh, random.uniform(1.04, 1.1, count), gone), scanner, seed + 100)
    replace(later, xyz=moved(later.xyz, 2 - 1j, 4, 0.7)).write(folder / "after.laz")
    before, after = labelled(folder / "before.laz"), labelled(folder / "after.laz")
    done = change(before, after, folder, 5, area=size**2)
    stays = ~np.isin(np.arange(1, count + 1), [*gone, *new])
    true = np.pi / 4 * (gains * (2 * dbh + gains))[stays].sum() / size**2 * 1e4
    rows, ids = done["trees"], true_ids(before)
    rows = rows[np.isin(rows["before_id"], list(ids)) & np.isfinite(rows["dbh_growth_m"])]
    errors = (rows["dbh_growth_m"] - gains[[ids[own] - 1 for own in rows["before_id"]]]) / rows["dbh_growth_error_m"]
    measured = done["stand"]["value"][done["stand"]["figure"] == "basal_area_growth"][0]
    return fates_against(done["trees"], before, after, gone, new), measured / true, errors


def growth(folder: Path) -> Rows:
    yield [
        "three stands, scanned by",
        "fates right, wrong, unseen",
        "basal area's growth, of the true",
        "DBH growth within two errors",
    ]
    for name, scanner in SCANNERS.items():
        verdicts, shares, errors = zip(*(five_years(seed, scanner, folder) for seed in JITTERS), strict=True)
        fates, within = sum(verdicts, Counter[str]()), abs(np.concatenate(errors)) < 2
        counts, shown = (
            ", ".join(str(fates[own]) for own in ("right", "wrong", "unseen")),
            ", ".join(f"{own:.2f}" for own in shares),
        )
        yield [name, counts, shown.replace("nan", "none"), f"{within.sum()} of {len(within)}"]


def real_forest(name: str) -> Forest:
    """A real scan with its reference ids, and the heights above our terrain."""
    las = laspy.read(scan_path(name))
    xyz = las.xyz - las.xyz.min(axis=0)
    return Forest(xyz, np.zeros(len(xyz), np.uint16), np.array(las.ReferenceID), segment(xyz).heights, ())


def among(forest: Forest, kept: Array) -> Forest:
    return Forest(forest.xyz[kept], forest.intensity[kept], forest.tree_ids[kept], forest.heights[kept], ())


def taller(forest: Forest, gain: float) -> Forest:
    """Each tree stretched above 3 m, so that its top rises by `gain` metres."""
    tops = np.zeros(forest.tree_ids.max() + 1)
    np.maximum.at(tops, forest.tree_ids, forest.heights)
    shares = np.maximum(forest.heights - 3, 0) / np.maximum(tops[forest.tree_ids] - 3, 1) * (forest.tree_ids > 0)
    return replace(forest, xyz=forest.xyz + np.outer(gain * shares, [0, 0, 1]), heights=forest.heights + gain * shares)


def under_snow(forest: Forest, depth: float, drift: float = 0.15) -> Forest:
    """The ground is raised by the snow, whose depth varies by the share `drift`, and all beneath it is hidden."""
    x, y, _ = forest.xyz.T
    depths = depth * (1 + drift * np.sin(x / 4) * np.cos(y / 3))
    is_ground = (forest.heights < 0.1) & (forest.tree_ids == 0)
    raised = replace(forest, xyz=forest.xyz + np.outer(depths * is_ground, [0, 0, 1]))
    return among(raised, is_ground | (forest.heights > depths))


def growth_between(before: Forest, after: Forest, folder: Path) -> dict[str, tuple[float, float]]:
    """Each figure's value and standard error, with the true ids."""
    before.write(folder / "before.las")
    after.write(folder / "after.las")
    stand = change(folder / "before.las", folder / "after.las", folder / "change", id="ReferenceID")["stand"]
    return {name: (value, error) for name, value, error in stand[["figure", "value", "standard_error"]].tolist()}


def _with_error(figure: tuple[float, float], factor: float = 1) -> str:
    return f"{factor * figure[0]:.2f} ± {factor * figure[1]:.2f}".replace("nan ± nan", "none")


def sensors(folder: Path) -> Rows:
    yield [
        "one flight, dealt into two",
        "first with a fifth",
        "with a twentieth",
        "a fifth, grown by 1 m",
        "last with a tenth",
    ]
    for name in ("lpine1_als", "lpine3_als", "smaple_als", "mixed_drone"):
        forest = real_forest(name)
        draws = np.random.default_rng(0).random(len(forest.xyz))
        cells = []
        for share, gain in ((0.2, 0), (0.05, 0), (0.2, 1), (0.9, 0)):
            pair = among(forest, draws < share), among(taller(forest, gain), draws >= share)
            cells.append(_with_error(growth_between(*pair, folder)["mean_height_growth"]))
        yield [name, *cells]


def snow(folder: Path) -> Rows:
    yield ["scan", "snow, m", "the datum rises by, m", "true growth, m", "height growth, m", "DBH growth, cm (true: 0)"]
    for name in ("lodgepole_tls", "lpine1_als"):
        forest = real_forest(name)
        draws = np.random.default_rng(0).random(len(forest.xyz))
        for depth, rise, gain in (
            (0.4, 0, 0),
            (1.2, 0, 0),
            (0.8, 0, 1.5),
            (0.8, 30, 1.5),
            (0, -0.8, 0),
            (0, -0.8, 1.5),
        ):
            before = among(forest, draws < 0.5)
            after = among(taller(forest, gain), draws >= 0.5)
            after = replace(after, xyz=after.xyz + np.array([0, 0, rise]))
            found = growth_between(under_snow(before, depth) if depth else before, after, folder)
            yield [
                name,
                depth,
                rise,
                gain,
                _with_error(found["mean_height_growth"]),
                _with_error(found["mean_dbh_growth"], 100),
            ]


def felling(folder: Path) -> Rows:
    yield [
        "`--stems`, 2 m off, after a felling",
        "felled",
        "brought back",
        "standing",
        "found: with the right points",
        "without a list",
    ]
    for name in ("lodgepole_tls", "pines_uls", "pines_drone", "mixed_drone", "lpine1_als"):
        las = laspy.read(scan_path(name))
        listed = take_inventory(
            scan_path(name.replace("pines_drone", "pines_uls").replace("mixed_drone", "mixed_tls")),
            folder,
            "ReferenceID",
        )
        listed = listed[np.isin(listed["tree_id"], las.ReferenceID)]
        lines = [f"{row['tree_id']},{row['x'] + 1.2},{row['y'] - 1.6},{row['dbh_m']}" for row in listed]
        (folder / "list.csv").write_text("\n".join(["id,x,y,dbh_m", *lines]))
        felled = listed["tree_id"][::4]
        las.points = las.points[~np.isin(las.ReferenceID, felled)]
        result, true = segment(las.xyz, stems=folder / "list.csv"), np.array(las.ReferenceID)
        names, found = np.append(0, result.trees["known_id"].astype(int)), match(result.tree_ids, true)
        right = (names[found.predicted_ids] == found.reference_ids) & (found.iou > 0.5)
        unaided = (match(segment(las.xyz).tree_ids, true).iou > 0.5).sum()
        yield [name, len(felled), np.isin(felled, names).sum(), len(listed) - len(felled), right.sum(), unaided]


if __name__ == "__main__":
    print_parts(__doc__, sheet, two_dates, growth, sensors, snow, felling)
