"""A program that runs the CSF package's ground filter.

Its argument holds the parameters as JSON. It reads x, y and z as doubles from stdin, and writes a byte per point to
stdout, which is 1 for ground.
"""

import json
import os
import sys

import numpy as np


def main() -> None:
    import CSF

    # The package prints its progress from C++. So the result gets a copy of stdout, and stdout itself is silenced.
    output = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)

    xyz = np.frombuffer(sys.stdin.buffer.read()).reshape(-1, 3)
    cloth = CSF.CSF()
    for name, value in json.loads(sys.argv[1]).items():
        setattr(cloth.params, name, value)
    cloth.setPointCloud(xyz)
    ground_rows = CSF.VecInt()
    other_rows = CSF.VecInt()
    export_cloth = False
    cloth.do_filtering(ground_rows, other_rows, export_cloth)

    is_ground = np.zeros(len(xyz), bool)
    is_ground[np.fromiter(ground_rows, np.int64, len(ground_rows))] = True
    with output:
        output.write(is_ground.tobytes())


if __name__ == "__main__":
    main()
