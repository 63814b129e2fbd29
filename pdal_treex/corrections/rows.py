"""The rows of a file of corrections."""

from __future__ import annotations

from dataclasses import dataclass

ACTIONS = ("join", "new", "none")
SCOPES = ("limb", "tree", "ball")
COLUMNS = ("x", "y", "z", "action", "to_x", "to_y", "scope", "radius", "to_z")
REACH = 10.0  # Metres in plan that a limb, a new tree or a ball may span from its place.


@dataclass(frozen=True)
class Correction:
    line: int
    place: tuple[float, ...]  # x, y and z in the cloud's coordinates.
    action: str
    target: tuple[float, ...] = ()  # A point of the tree to join. Without z, it is about where that tree stands.
    scope: str = ""  # Empty means the tree if the place is on its stem, and otherwise the limb.
    radius: float = 0  # Metres, for a ball.

    @property
    def places(self) -> list[tuple[float, ...]]:
        """The places whose surroundings the correction needs."""
        return [self.place, self.target] if self.target else [self.place]

    def text(self) -> str:
        """Returns the correction as a row under COLUMNS. The last three cells are left out if all are empty."""
        place = [_format_number(value) for value in self.place]
        target = [_format_number(value) for value in self.target]
        while len(target) < 3:
            target.append("")
        to_x, to_y, to_z = target
        radius = _format_number(self.radius) if self.radius else ""

        cells = [*place, self.action, to_x, to_y]
        if self.scope or radius or to_z:
            cells += [self.scope, radius, to_z]
        return ",".join(cells)


def _format_number(value: float) -> str:
    return f"{value:.4f}".rstrip("0").rstrip(".")
