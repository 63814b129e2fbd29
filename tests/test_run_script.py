"""scripts/run, on an environment as conda's activation leaves it."""

import json
import os
import runpy
import subprocess
import sys

import pytest
from helpers import ROOT

SCRIPT = ROOT / "scripts/run"


@pytest.mark.parametrize(("users", "expected"), [(None, "OFF"), ("OFF", "OFF"), ("YES", "YES")])
def test_proj_stays_off_the_network_unless_the_user_asks(users, expected, tmp_path):
    sources = runpy.run_path(str(SCRIPT))["sources"]()
    made = {"sources": sources, "path": [], "variables": {"PROJ_NETWORK": "ON"}}
    (tmp_path / "environment.json").write_text(json.dumps(made))
    variables = {name: value for name, value in os.environ.items() if name != "PROJ_NETWORK"}
    variables["PDAL_TREEX_ENV"] = str(tmp_path)
    if users:
        variables["PROJ_NETWORK"] = users
    command = [sys.executable, SCRIPT, sys.executable, "-c", "import os; print(os.environ['PROJ_NETWORK'])"]
    assert subprocess.check_output(command, env=variables, text=True).strip() == expected
