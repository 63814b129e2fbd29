"""Whether `pdal pipeline`, `segment`, `tile` and `inventory` give each tree the same row."""

from __future__ import annotations

import json
from pathlib import Path

from measuring import COMMAND, DATA, ROOT, Rows, print_parts, read_csv, timed

from pdal_treex import InputError, segment

SCANS = sorted(path for kind in ("plots", "views", "airborne") for path in (DATA / kind).glob("*.laz"))
Table = list[dict[str, str]]


def _by_pipeline(scan: Path, preset: str, folder: Path) -> Table:
    table = json.dumps({"table": str(folder / "pipeline.csv")})
    files = f"--readers.las.filename={scan}", f"--writers.las.filename={folder / 'pipeline.laz'}"
    timed(["pdal", "pipeline", ROOT / f"pipelines/treex_{preset}.json", *files, f"--stage.crown_grow.pdalargs={table}"])
    return read_csv(folder / "pipeline.csv")


def _by_segment(scan: Path, preset: str, folder: Path) -> Table:
    timed([*COMMAND, "segment", scan, folder / "segment.laz", "--preset", preset, "--table", folder / "segment.csv"])
    return read_csv(folder / "segment.csv")


def _by_inventory(labelled: Path) -> Table:
    timed([*COMMAND, "inventory", labelled, labelled.parent / "inventory"])
    return read_csv(labelled.parent / "inventory/trees.csv")


def _equal_rows(ours: Table, theirs: Table) -> int:
    if len(ours) != len(theirs):
        return 0
    return sum(all(a[name] == b[name] for name in a.keys() & b.keys()) for a, b in zip(ours, theirs, strict=True))


def auto(folder: Path) -> Rows:
    yield [
        "rows equal to `segment`'s",
        "trees",
        "pipeline",
        "`tile`",
        "`inventory` of: `segment`",
        "pipeline",
        "`tile`",
    ]
    for scan in SCANS:
        ours, run = _by_segment(scan, "auto", folder), folder / scan.stem
        timed([*COMMAND, "tile", scan, run])
        others = [_by_pipeline(scan, "auto", folder), read_csv(run / "trees.csv")]
        others += map(_by_inventory, (folder / "segment.laz", folder / "pipeline.laz", run))
        yield [scan.stem, len(ours), *(_equal_rows(ours, other) for other in others)]


def _shows_stems(scan: Path, preset: str) -> bool:
    try:
        segment(scan, preset=preset)
    except InputError:
        return False
    return True


def paper(folder: Path) -> Rows:
    yield ["scan", "trees", "equal rows: pipeline", "`inventory` of `segment`", "DBHs", "lost after the pipeline"]
    for scan, preset in ((scan, preset) for scan in SCANS for preset in ("tls", "uls")):
        if _shows_stems(scan, preset) and (ours := _by_segment(scan, preset, folder)):
            others = _by_pipeline(scan, preset, folder), _by_inventory(folder / "segment.laz")
            pairs = zip(ours, _by_inventory(folder / "pipeline.laz"), strict=True)
            kept = [bool(theirs["dbh_m"]) for own, theirs in pairs if own["dbh_m"]]
            equal = (_equal_rows(ours, other) for other in others)
            yield [f"{scan.stem}, `{preset}`", len(ours), *equal, len(kept), kept.count(False)]


if __name__ == "__main__":
    print_parts(__doc__, auto, paper)
