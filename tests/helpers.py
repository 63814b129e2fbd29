import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from pdal_treex import _native
from pdal_treex.cli import main
from pdal_treex.inventory.scores import match, pooled
from pdal_treex.synthetic import Tree

ROOT = Path(__file__).parent.parent
ORIGIN = np.array([500_000, 5_400_000, 300])
COMMAND = [sys.executable, "-m", "pdal_treex.cli"]
# West to east, so that a tree's number is its id. The first two crowns touch.
TREES = [
    Tree(2.6, 3.0, 0.30, 11, 1.7, 6),
    Tree(3.4, 6.0, 0.20, 9, 1.5, 5, lean=(0.04, 0.02)),
    Tree(6.9, 7.1, 0.24, 10, 1.5, 5.5),
    Tree(7.4, 2.8, 0.36, 12, 1.8, 6.5, lean=(-0.03, 0)),
]


def require(present, what):
    """What a developer may lack, CI may not."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX limits, terminals or paths")


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def treex(*words):
    return main([str(word) for word in words])


def scores(predicted, reference):
    return pooled([match(np.asarray(predicted), np.asarray(reference), partly_labelled=False)])


def share_in_same_tree(a, b):
    """Of the points that are in a tree in either labelling, the share whose trees correspond."""
    a, b = np.asarray(a), np.asarray(b)
    matching = match(b, a)
    partner = np.zeros(a.max() + 1, np.int64)
    partner[matching.reference_ids] = matching.predicted_ids
    return (partner[a] == b)[(a != 0) | (b != 0)].mean()


def read_table(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def files_of(folder):
    """Each file's bytes, by its path."""
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def no_tree_at(cloud, tree, path, height=3, scope="tree"):
    """Writes a correction that removes one of a generated cloud's trees, or a ball of it."""
    import laspy

    las = laspy.read(cloud)
    points = las.xyz[las.ReferenceID == tree]
    x, y, z = points[abs(points[:, 2] - points[:, 2].min() - height).argmin()]
    path.write_text(f"x,y,z,action,scope,radius\n{x},{y},{z},none,{scope},{0.5 if scope == 'ball' else ''}\n")
    return path


def shared_columns(rows, others):
    """The rows, with only the columns that the others have too."""
    return [{name: row[name] for name in others[0] if name in row} for row in rows]


def gathered(folder):
    """A tile run's points, in the order of their GpsTime."""
    import laspy

    points = np.concatenate([laspy.read(path).points.array for path in (folder / "tiles").iterdir()])
    return points[np.argsort(points["gps_time"])]


def column(rows, name):
    return np.array([float(row[name] or "nan") for row in rows])


def template(name):
    """Without its merge, so that our stages follow the reader."""
    stages = json.loads((ROOT / f"pipelines/treex_{name}.json").read_text())["pipeline"]
    return [stage for stage in stages if stage["type"] != "filters.merge"]


def run_pdal(stages, *options, check=True):
    done = subprocess.run(
        ["pdal", "pipeline", "--stdin", *map(str, options)], input=json.dumps(stages), capture_output=True, text=True
    )
    assert not (check and done.returncode), done.stderr
    return done


def args(tag, **values):
    """The option that gives a template's stage its `pdalargs`."""
    return f"--stage.{tag}.pdalargs={json.dumps(values, default=str)}"


def between(source, target, stages, name="auto"):
    """The stages between a template's reader and writer."""
    reader, *_, writer = template(name)
    return [reader | {"filename": str(source)}, *stages, writer | {"filename": str(target)}]


def ticks(metres):
    return np.ascontiguousarray(np.rint(np.asarray(metres) * 1e4), np.int32)


def votes_for(xyz, middles, tops=None, spread=0.4, top_spread=50, cells_per_tree=300, fine_cells=1):
    """Cells at these places that vote for these middles, as the native code takes them."""
    votes = np.zeros(len(xyz), _native.VOTE)
    votes["place"], votes["height"], votes["fine_cells"] = ticks(xyz), xyz[:, 2].clip(0), fine_cells
    votes["weight"], votes["crown_radius"] = 1 / cells_per_tree, 2
    votes["zoom"], votes["cells"] = 1, 1
    guesses = votes["guesses"]
    guesses[:] = 0, 0, 0, spread, 0, top_spread
    guesses[:, 0, 0], guesses[:, 0, 1:3] = 1, middles - xyz[:, :2]
    guesses[:, 0, 4] = 0 if tops is None else tops - xyz[:, 2]
    return votes.view(np.uint32).reshape(len(votes), _native.VOTE.itemsize // 4)


def write_ept(las, folder, data_type="laszip", srs=None):
    """An Entwine index of a LAS file, with a root and its children. The last child has a page of its own."""
    import laspy
    import zstandard

    for part in ("ept-data", "ept-hierarchy"):
        (folder / part).mkdir(parents=True)
    xyz = las.xyz
    low = np.floor(xyz.min(axis=0)) - 1
    side = float(np.ceil((xyz - low).max() / 2) * 2 + 2)
    octants = ((xyz - low) // (side / 2)).astype(int) @ [4, 2, 1]
    octants[::5] = -1
    schema = [
        {"name": name, "type": "signed", "size": 4, "scale": scale, "offset": offset}
        for name, scale, offset in zip("XYZ", las.header.scales, las.header.offsets, strict=True)
    ]
    schema += [{"name": "Intensity", "type": "unsigned", "size": 2}, {"name": "GpsTime", "type": "float", "size": 8}]
    columns = [las.X, las.Y, las.Z, las.intensity, np.arange(len(xyz), dtype=float)]
    if data_type != "laszip":
        schema += [{"name": "Reflectance", "type": "signed", "size": 2, "scale": 0.01, "offset": 0.5}]
        schema += [{"name": "TreeID", "type": "signed", "size": 4}]
        columns += [(np.arange(len(xyz)) % 2000 - 1000).astype("<i2"), np.full(len(xyz), -1, "<i4")]
    counts = {}
    for octant in np.unique(octants):
        key, own = "0-0-0-0" if octant < 0 else f"1-{octant >> 2}-{octant >> 1 & 1}-{octant & 1}", octants == octant
        counts[key], rows = int(own.sum()), np.rec.fromarrays(columns)[own]
        if data_type == "laszip":
            header = laspy.LasHeader(version="1.2", point_format=1)
            header.scales, header.offsets = las.header.scales, las.header.offsets
            node = laspy.LasData(header)
            node.xyz, node.intensity, node.gps_time = xyz[own], rows["f3"], rows["f4"]
            node.write(folder / f"ept-data/{key}.laz")
        elif data_type == "binary":
            rows.tofile(folder / f"ept-data/{key}.bin")
        else:
            (folder / f"ept-data/{key}.zst").write_bytes(zstandard.compress(rows.tobytes()))
    (folder / "ept-hierarchy/0-0-0-0.json").write_text(json.dumps(counts | {key: -1} if octant >= 0 else counts))
    (folder / f"ept-hierarchy/{key}.json").write_text(json.dumps({key: counts[key]}))
    bounds = [*low, *(low + side)]
    info = {"bounds": bounds, "boundsConforming": bounds, "points": len(xyz), "schema": schema, "span": 128}
    (folder / "ept.json").write_text(
        json.dumps(info | {"srs": srs or {}, "dataType": data_type, "hierarchyType": "json", "version": "1.0.0"})
    )


def las_of(xyz, version="1.4", point_format=6, crs=None, scale=0.001, keys=None, doubles=()):
    """`crs` is a code, or WKT that is written as it is. `keys` has a short, or a place in `doubles` as a list."""
    import laspy
    import pyproj

    header = laspy.LasHeader(version=version, point_format=point_format)
    header.scales, header.offsets = np.full(3, scale), np.round(xyz[0])
    header.global_encoding.wkt = point_format > 5 and not keys  # PDAL 2.6 insists on it.
    if crs and "[" in crs:
        header.vlrs.append(laspy.VLR("LASF_Projection", 2112, "", crs.encode() + b"\0"))
        header.global_encoding.wkt = True
    elif crs:
        header.add_crs(pyproj.CRS(crs))
    if keys:
        entries = [(key, 34736, 1, at[0]) if isinstance(at, list) else (key, 0, 1, at) for key, at in keys.items()]
        header.vlrs.append(
            laspy.VLR("LASF_Projection", 34735, "", np.array([(1, 1, 0, len(keys)), *entries], "<u2").tobytes())
        )
    if doubles:
        header.vlrs.append(laspy.VLR("LASF_Projection", 34736, "", np.array(doubles, "<f8").tobytes()))
    las = laspy.LasData(header)
    las.xyz = xyz
    return las
