"""with_build.py FOLDER MODULE ARGUMENT...: like `python -m`, with the native module that was built in that folder."""

import importlib.util
import runpy
import sys
from pathlib import Path

import pdal_treex

if __name__ == "__main__":
    folder, sys.argv = Path(sys.argv[1]), sys.argv[2:]
    spec = importlib.util.spec_from_file_location("pdal_treex._native", next(folder.glob("_native*.so")))
    assert spec and spec.loader
    sys.modules[spec.name] = vars(pdal_treex)["_native"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules[spec.name])
    runpy.run_module(sys.argv[0], run_name="__main__")
