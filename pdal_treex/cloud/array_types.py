"""What an array holds. A plain `Array` is for code that works on any kind, or that stays within its file."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Ticks = NDArray[np.int32]  # Points in a patch's frame, in three columns of 0.1 mm.
Metres = NDArray[np.floating[Any]]  # Lengths, heights above the terrain, or places in a patch's frame.
Positions = NDArray[np.floating[Any]]  # Places in the file's coordinates, in two or three columns.
FileHeights = NDArray[np.floating[Any]]  # HeightAboveGround, in the file's unit of Z.
Labels = NDArray[np.uint32]  # Ids of trees or stems; 0 is none.
Classes = NDArray[np.uint8]  # LAS classes.
Mask = NDArray[np.bool_]
Rows = NDArray[np.integer[Any]]  # Indices into another array.
Offsets = NDArray[np.int64]  # Where each group of consecutive rows starts, and where the last one ends.
Occupancy = NDArray[np.float64]  # A row for each occupied square of a coarse grid; see `layout`.
Percents = NDArray[np.uint8]  # How sure the detector was of a seed's tree; 0 if it had no say.
Places = NDArray[np.complex128]  # Places in plan, each as x + iy. A turn is then a product, and a distance an `abs`.

# Arrays with named fields.
Table = NDArray[np.void]  # A table as it is written to CSV.
Records = NDArray[np.void]  # Raw LAS points.
Tubes = NDArray[np.void]  # Rows of `_native.TUBE`. A trace has its tubes from the bottom up.
Votes = NDArray[np.void]  # Rows of `_native.VOTE`.
StemMeasures = NDArray[np.void]  # Rows of `stems.measuring.STEM`.
Runs = NDArray[np.void]  # Rows of `survey.grid.RUN`.
