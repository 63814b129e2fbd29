"""An inventory's estimates and volumes against the truth."""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path

import laspy
import numpy as np
from measuring import DATA, JITTERS, Rows, jittered, print_parts, read_csv, scan_path
from remeasuring import SCANNERS, true_ids

from pdal_treex import evaluate, plots, take_inventory
from pdal_treex.cloud.array_types import Table
from pdal_treex.cloud.arrays import Array
from pdal_treex.inventory.table import are_sound
from pdal_treex.inventory.volumes import cylinders, volume_of
from pdal_treex.stand.allometry import DbhModel
from pdal_treex.stand.estimates import best
from pdal_treex.synthetic.scanner import Scanner, scan
from pdal_treex.synthetic.scene import Scene
from pdal_treex.synthetic.stands import make_stand

_KINDS = ("pine", "spruce", "broadleaf", "longleaf")


def measured(path: Path, folder: Path) -> Table:
    """Leaves the labelled cloud in `folder`/labelled."""
    return plots(path, folder)["trees"]


def true_dbh(scene: Scene) -> Array:
    return np.array([2 * np.interp(axis[0, 2] + 1.3, axis[:, 2], axis[:, 3]) for axis in scene.axes])


def _against(table: Table, dbh: Array) -> list[object]:
    true, sound = (dbh**2).sum(), are_sound(table)
    shares = (table["dbh_m"][sound] ** 2).sum() / true, np.nansum(best(table, "dbh_m") ** 2) / true
    return [len(dbh), len(table), sound.sum(), *(f"{own:.2f}" for own in shares)]


def basal_area(folder: Path) -> Rows:
    yield ["drone scan", "trees", "found", "with a sound DBH", "their basal area, of the true", "with the estimates"]
    las = laspy.read(scan_path("pines_drone"))
    xyz, dbh = las.xyz, np.array([float(row["dbh_m"]) for row in read_csv(DATA / "stands/pines_field.csv")])
    for seed in JITTERS:
        las.xyz = jittered(xyz, seed)
        las.write(path := folder / f"pines_{seed}.laz")
        yield [f"pines_drone, jitter {seed}", *_against(measured(path, folder), dbh)]
    for seed, kind in enumerate(2 * _KINDS, 60_000):
        scene, scanner = (
            make_stand(seed, [kind], 36, 1.1),
            Scanner("drone", 2, (200, 90)[seed // 4 % 2], 0.03, 1.2, beam=0.02),
        )
        scan(scene, scanner, seed).write(path := folder / f"{seed}.laz")
        yield [f"{kind}, {2 * scanner.pulses} pulses/m²", *_against(measured(path, folder), true_dbh(scene))]


def neon(folder: Path) -> Rows:
    """Each half of the plots gets its DBH from the other half's sheet. `evaluate` pairs our trees with the boxes."""
    yield ["the model's trees", "trees scored", "RMSE", "bias", "the RMSE that it states"]
    crowns = {(row["plot"], row["id"]): row for row in read_csv(DATA / "neon/crowns.csv") if row["dbh_cm"]}
    names, errors = sorted(path.stem for path in DATA.glob("neon/*.laz")), {}
    for taught in (names[::2], names[1::2], []):
        lines = [
            ",".join(row[name] for name in ("plot", "id", "x", "y", "dbh_cm", "height_m"))
            for row in crowns.values()
            if row["plot"] in taught
        ]
        (folder / "sheet.csv").write_text("\n".join(["plot,id,x,y,dbh_cm,height_m", *lines]))
        table = plots(DATA / "neon", folder, field=folder / "sheet.csv" if taught else None)["trees"]
        ours = dict(zip(table[["plot", "tree_id"]].tolist(), 100 * best(table, "dbh_m"), strict=True))
        scored = evaluate(folder / "labelled", boxes=DATA / "neon/crowns.csv")["trees"]
        keys = scored[scored["result"] == "matched"][["file", "reference_id", "tree_id"]].tolist()
        pairs = [(crowns[key], int(tree)) for file, box, tree in keys if (key := (Path(file).stem, box)) in crowns]
        own = np.array(
            [ours[row["plot"], tree] - float(row["dbh_cm"]) for row, tree in pairs if row["plot"] not in taught]
        )
        (model,) = read_csv(folder / "estimates.csv")
        stated = f"{100 * float(model['cross_validated_rmse_m']):.1f} cm" if taught else ""
        errors[
            f"{model['trees']} of {len(taught)} other plots, from {taught[0]}" if taught else "none: the general model"
        ] = own, stated
    errors["both halves"] = np.concatenate([own for own, _ in list(errors.values())[:2]]), ""
    for name, (own, stated) in errors.items():
        yield [name, len(own), f"{np.sqrt(np.mean(own**2)):.1f} cm", f"{own.mean():+.1f} cm", stated]


def general_model(folder: Path) -> Rows:
    """The general DBH model on trees whose height and crown people have measured."""
    yield ["trees", "count", "leaf type", "basal area, of the true", "within twice the stated error"]
    samples: dict[tuple[str, bool], list[tuple[float, float, float]]] = defaultdict(list)
    for row in read_csv(DATA / "harvested/trees.csv"):
        if row["crown_diameter_m"]:
            sizes = float(row["height_m"]), float(row["crown_diameter_m"]), float(row["dbh_m"])
            samples["harvested", row["conifer"] == "1"].append(sizes)
    for row in read_csv(DATA / "neon/crowns.csv"):
        if row["dbh_cm"] and row["height_m"]:
            box_area = (float(row["xmax"]) - float(row["xmin"])) * (float(row["ymax"]) - float(row["ymin"]))
            sizes = float(row["height_m"]), box_area**0.5, float(row["dbh_cm"]) / 100
            samples["neon", row["species"].startswith("PI")].append(sizes)

    model = DbhModel.general()
    for (name, is_conifer), trees in samples.items():
        heights, crowns, dbh = np.transpose(trees)
        for leaf_type, value in (("given", float(is_conifer)), ("unknown", np.nan)):
            conifers = np.full(len(dbh), value)
            estimates = model(heights, crowns, conifers)
            are_held = abs(estimates - dbh) <= 2 * estimates * model.relative_errors(conifers)
            label = f"{name}, {'conifers' if is_conifer else 'broadleaves'}"
            yield [label, len(dbh), leaf_type, f"{estimates @ estimates / (dbh @ dbh):.2f}", f"{are_held.mean():.0%}"]


def volumes(folder: Path) -> Rows:
    yield [
        "generated, on a walk",
        "trees",
        "with a measured volume",
        "their mean error",
        "its spread",
        "the stand's, with estimates",
    ]
    for seed, kind in enumerate(_KINDS, 61_000):
        scene = make_stand(seed, [kind], 26, 0.9)
        scan(scene, SCANNERS["walk"], seed).write(path := folder / f"{seed}.laz")
        table, ids = measured(path, folder), true_ids(folder / "labelled" / path.name)
        true = np.array(
            [
                volume_of(np.append(0, np.linalg.norm(np.diff(axis[:, :3], axis=0), axis=1).cumsum()), 2 * axis[:, 3])
                for axis in scene.axes
            ]
        )
        own = table[np.isin(table["tree_id"].astype(str), list(ids)) & np.isfinite(table["stem_volume_m3"])]
        errors = own["stem_volume_m3"] / true[[ids[str(number)] - 1 for number in own["tree_id"]]] - 1
        whole = np.nansum(best(table, "stem_volume_m3")) / true.sum() - 1
        yield [kind, len(true), len(own), f"{errors.mean():+.1%}", f"{errors.std():.1%}", f"{whole:+.1%}"]


def cylinder_models(folder: Path) -> Rows:
    yield ["tree", "our stem volume", "TreeQSM's", "ours over that", "our form factor"]
    for row in read_csv(DATA / "volumes/treeqsm.csv"):
        las, theirs = laspy.read(DATA / f"volumes/{row['tree']}.laz"), float(row["stem_volume_m3"])
        las.user_data = np.ones(len(las), np.uint8)
        las.write(folder / "tree.laz")
        tree = take_inventory(folder / "tree.laz", folder, "UserData")
        volume = best(tree, "stem_volume_m3")[0]
        shown = "~" * np.isnan(tree["stem_volume_m3"][0]).item() + f"{volume:.3f} m³"
        yield [
            row["tree"],
            shown,
            f"{theirs:.3f} m³",
            f"{volume / theirs:.2f}",
            f"{volume / cylinders(best(tree, 'dbh_m'), tree['height_m'])[0]:.2f}",
        ]


def forms(folder: Path) -> Rows:
    yield [
        "real plot",
        "trees",
        "broken",
        "with a measured volume",
        "form factors: median, largest",
        "top height, mean height",
    ]
    for path in [*sorted(DATA.glob("plots/*.laz")), scan_path("lodgepole_tls"), scan_path("mixed_tls")]:
        done = plots(path, folder)
        table, (plot,) = done["trees"], done["plots"]
        factors = best(table, "stem_volume_m3") / cylinders(best(table, "dbh_m"), table["height_m"])
        counts = len(table), table["broken"].sum(), np.isfinite(table["stem_volume_m3"]).sum()
        yield [
            path.stem,
            *counts,
            f"{np.nanmedian(factors):.2f}, {np.nanmax(factors):.2f}",
            f"{plot['top_height']:.1f}, {plot['mean_height']:.1f} m",
        ]


if __name__ == "__main__":
    print_parts(__doc__, basal_area, neon, general_model, volumes, cylinder_models, forms)
