import subprocess
import sys

import laspy
import numpy as np
from helpers import ROOT


def test_a_folder_laid_out_like_the_public_data_sets(plot, tmp_path):
    las = laspy.read(plot)
    las.add_extra_dim(laspy.ExtraBytesParams("treeID", np.float64))
    las.treeID = np.where(las.ReferenceID == 4, -1, las.ReferenceID * 1.0)  # One tree is left unlabelled.
    for name in ("FORinstance/CULS/plot_1.las", "FORinstance/CULS/plot_2.las", "LAUTx/p1.laz", "LAUTx/p2.laz"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        las.write(tmp_path / name)
    (tmp_path / "FORinstance/data_split_metadata.csv").write_text(
        "path,folder,split\nCULS/plot_1.las,CULS,dev\nCULS/plot_2.las,CULS,test\n"
    )
    said = subprocess.run(
        [sys.executable, ROOT / "benchmarks/datasets.py", tmp_path], capture_output=True, text=True, check=True
    ).stdout
    assert "| FORinstance | uls | 1 | 3 | 1.000 | 1.000 | 1.000 | 0.9" in said
    assert "| LAUTx | tls | 2 | 6 | 1.000 | 1.000 | 1.000 | 0.9" in said
