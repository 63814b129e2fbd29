"""A program round the CSF package: its parameters as JSON, x, y and z on stdin, and a byte per point on stdout."""

import json
import os
import sys

import numpy as np


def main() -> None:
    import CSF

    answer = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # The package prints its progress from C++.
    xyz = np.frombuffer(sys.stdin.buffer.read()).reshape(-1, 3)
    cloth, ground, rest = CSF.CSF(), CSF.VecInt(), CSF.VecInt()
    for name, value in json.loads(sys.argv[1]).items():
        setattr(cloth.params, name, value)
    cloth.setPointCloud(xyz)
    cloth.do_filtering(ground, rest, False)
    is_ground = np.zeros(len(xyz), bool)
    is_ground[np.fromiter(ground, np.int64, len(ground))] = True
    with answer:
        answer.write(is_ground.tobytes())


if __name__ == "__main__":
    main()
