"""Records a release for the promise tests: `python record.py FOLDER`, with that release installed."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

from surface import describe

from pdal_treex import _native
from pdal_treex.synthetic import make_forest

COMMAND = [sys.executable, "-m", "pdal_treex.cli"]
TILE_FLAGS = ["--tile-size", "5", "--buffer", "5", "--workers", "1"]
INPUTS = Path(__file__).parent / "inputs"
MENDING_FLAGS = ["--corrections", INPUTS / "corrections.csv", "--wood"]
AREA_FLAGS = ["--within", "500003.5,5400005,3.6", *MENDING_FLAGS]
# Run in a folder that holds the inputs. Together they leave each kind of output that a command may find in its way.
EVERYDAY_COMMANDS = [
    "segment plot.laz trees.laz --table trees.csv --candidates candidates.csv",
    "evaluate trees.laz --reference ReferenceID --file-table files.csv --tree-table matches.csv",
    "correct trees.laz trees_v2.laz --corrections corrections.csv",
    "inventory trees.laz inventory --field known.csv --per-tree --coloured",
    "change trees.laz trees_v2.laz change --no-shift",
    "plots scans stand",
]


def pack(run: Path, target: Path):
    """The input's path belongs to the machine, so the state keeps only its name."""
    state = json.loads((run / "run.json").read_text())
    state["inputs"] = {Path(name).name: facts for name, facts in state["inputs"].items()}
    (run / "run.json").write_text(json.dumps(state, indent=1))
    with tarfile.open(target, "w:xz") as archive:
        archive.add(run, ".")


def record_everyday_use(target: Path, folder: Path):
    """The second plot's labelled file is corrected in its place, as docs/plots.md describes."""
    shutil.copytree(INPUTS, folder)
    (folder / "scans").mkdir()
    for name in ("north.laz", "south.laz"):
        shutil.copy(INPUTS / "plot.laz", folder / "scans" / name)
    for command in EVERYDAY_COMMANDS:
        subprocess.run([*COMMAND, *command.split()], cwd=folder, check=True)
    shutil.copy(folder / "trees_v2.laz", folder / "stand/labelled/south.laz")
    subprocess.run([*COMMAND, "plots", "scans", "stand"], cwd=folder, check=True)
    # An archive rounds times, and `plots` knows its scans by theirs.
    times = {path.relative_to(folder).as_posix(): path.stat().st_mtime_ns for path in folder.rglob("*")}
    (folder / "times.json").write_text(json.dumps(times))
    with tarfile.open(target / "everyday.tar.xz", "w:xz") as archive:
        archive.add(folder, ".")


def record_model(target: Path, scratch: Path):
    """With the trees that it finds in the plot."""
    stand, model = scratch / "stand.laz", target / "model.npz"
    make_forest(seed=2, size=24, density=150).write(stand)
    subprocess.run([*COMMAND, "train", stand, model, "--id", "ReferenceID"], check=True)
    outputs = [scratch / "by_model.laz", "--table", scratch / "by_model.csv"]
    subprocess.run([*COMMAND, "segment", INPUTS / "plot.laz", *outputs, "--model", model], check=True)
    shutil.copy(scratch / "by_model.csv", target)


def kill_during(phase, command, run: Path):
    process = subprocess.Popen(command, start_new_session=True)
    while len(list(run.glob(f"work/{phase}/[0-9]*.npz"))) < 2:
        assert process.poll() is None
        time.sleep(0.001)
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def main(target: Path, scratch: Path):
    plot = INPUTS / "plot.laz"
    shutil.copytree(Path(_native.__file__).parent / "pipelines", target / "pipelines")
    (scratch / "surface").mkdir()
    surface = describe(plot, INPUTS / "known.csv", scratch / "surface")
    lines = [
        f' "{part}": {{\n' + ",\n".join(f'  "{key}": {json.dumps(value)}' for key, value in entries.items()) + "\n }"
        for part, entries in surface.items()
    ]
    (target / "surface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    shutil.copy(scratch / "surface/trees.laz", target / "labelled.laz")
    shutil.copy(scratch / "surface/table.csv", target / "trees.csv")
    corrected = [target / "corrected.laz", "--table", target / "corrected.csv"]
    subprocess.run([*COMMAND, "segment", plot, *corrected, *MENDING_FLAGS], check=True)
    for kind, flags, phase in (("run", TILE_FLAGS, "crowns"), ("area", TILE_FLAGS + AREA_FLAGS, "wood")):
        finished, killed = scratch / f"finished_{kind}", scratch / f"killed_{kind}"
        subprocess.run([*COMMAND, "tile", plot, finished, *flags], check=True)
        kill_during(phase, [*COMMAND, "tile", plot, killed, *flags], killed)
        for run in (finished, killed):
            pack(run, target / f"{run.name}.tar.xz")
    record_everyday_use(target, scratch / "everyday")
    record_model(target, scratch)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1]), Path(folder))
