"""The rows of a file of corrections."""

from __future__ import annotations

from dataclasses import dataclass

ACTIONS = ("join", "new", "none")
SCOPES = ("limb", "tree", "ball")
PLAIN_COLUMNS = ("x", "y", "z", "action", "to_x", "to_y", "scope", "radius", "to_z")  # Those of format version 1.
COLUMNS = (*PLAIN_COLUMNS, "format_version", "round", "from_x", "from_y", "from_z", "from_name", "to_name")
FORMAT_VERSION = 2
NO_TREE = "none"  # As a from_name, it stands for what has no tree.
REACH = 10.0  # Metres in plan that a limb, a new tree or a ball may span from its place.


@dataclass(frozen=True)
class Correction:
    line: int
    place: tuple[float, ...]  # x, y and z in the cloud's coordinates.
    action: str
    target: tuple[float, ...] = ()  # A point of the tree to join. Without z, it is about where that tree stands.
    scope: str = ""  # Empty means the tree if the place is on its stem, and otherwise the limb.
    radius: float = 0  # Metres, for a ball.
    # Only rows of format version 2 have these.
    round: str = ""  # It is the same for all rows that were marked in one report.
    source: tuple[float, ...] = ()  # A point of the tree to take from, as `target`. Empty means the place.
    source_name: str = ""  # In place of `source`: a new tree's name, or NO_TREE.
    target_name: str = ""  # In place of `target`: the name of the new tree that the row joins or makes.

    @property
    def places(self) -> list[tuple[float, ...]]:
        """The places whose surroundings the correction needs."""
        return [place for place in (self.place, self.target, self.source) if place]

    def text(self) -> str:
        """Returns the correction as a row under COLUMNS. A row of version 1 has six or nine cells."""
        to_x, to_y, to_z = _cells_of(self.target)
        radius = _format_number(self.radius) if self.radius else ""

        cells = [*_cells_of(self.place), self.action, to_x, to_y]
        if self.scope or radius or to_z:
            cells += [self.scope, radius, to_z]
        if self.round:
            cells += [str(FORMAT_VERSION), self.round, *_cells_of(self.source), self.source_name, self.target_name]
        return ",".join(cells)


def round_of(text: str) -> str:
    """Returns the round in a row's `text`, which is empty for a row of version 1."""
    cells = dict(zip(COLUMNS, text.split(","), strict=False))
    return cells.get("round", "")


def _cells_of(place: tuple[float, ...]) -> list[str]:
    """Returns a cell for each of x, y and z. It is empty if the place lacks that coordinate."""
    cells = [_format_number(value) for value in place]
    return cells + [""] * (3 - len(cells))


def _format_number(value: float) -> str:
    return f"{value:.4f}".rstrip("0").rstrip(".")
