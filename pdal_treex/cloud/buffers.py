"""How much of a tile's surroundings a stage has to see."""

from __future__ import annotations

from typing import NamedTuple

# In multiples of the user's buffer. `auto` judges a tree at a tile's edge by its whole crown, its competitors, and
# what surrounds those.
CANOPY_BUFFER_FACTOR = 2.0


class Buffer(NamedTuple):
    """A stage's margin round a tile, in multiples of the buffer that the user has asked for."""

    least: float  # The stage gets this much in any case.
    wanted: float  # The stage gets up to this much, as far as the memory allows.
