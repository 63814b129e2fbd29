"""A rigid motion: a rotation and a shift, in metres."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..cloud.array_types import Metres
from ..cloud.arrays import Array


@dataclass(frozen=True)
class Motion:
    """A point p moves to rotation @ p + shift."""

    rotation: Array
    shift: Metres

    @classmethod
    def in_plan(cls, turn: complex, shift: complex, rise: float = 0.0) -> Motion:
        """The motion that takes a place z to turn * z + shift, as the matcher of tree lists gives it."""
        rotation = np.array([[turn.real, -turn.imag, 0], [turn.imag, turn.real, 0], [0, 0, 1]])
        return cls(rotation, np.array([shift.real, shift.imag, rise]))

    @classmethod
    def about(cls, pivot: Metres, rotation_vector: Array, shift: Metres) -> Motion:
        """A rotation about the `pivot`, followed by a shift."""
        from scipy.spatial.transform import Rotation

        rotation = Rotation.from_rotvec(rotation_vector).as_matrix()
        return cls(rotation, pivot - rotation @ pivot + shift)

    def moved(self, points: Metres) -> Metres:
        return points @ self.rotation.T + self.shift

    def followed_by(self, other: Motion) -> Motion:
        return Motion(other.rotation @ self.rotation, other.moved(self.shift))

    def inverse(self) -> Motion:
        return Motion(self.rotation.T, -self.shift @ self.rotation)

    def distance_from(self, other: Motion, points: Metres) -> float:
        """How far apart the two motions put the points, as a root mean square."""
        gaps = self.moved(points) - other.moved(points)
        return float(np.sqrt((gaps**2).sum(axis=1).mean()))

    @property
    def matrix(self) -> Array:
        """The motion as a 4 by 4 matrix."""
        matrix = np.eye(4)
        matrix[:3, :3] = self.rotation
        matrix[:3, 3] = self.shift
        return matrix

    @property
    def turn_deg(self) -> float:
        """The rotation about the vertical, anticlockwise as seen from above."""
        sine = self.rotation[1, 0] - self.rotation[0, 1]
        cosine = self.rotation[0, 0] + self.rotation[1, 1]
        return float(np.degrees(np.arctan2(sine, cosine)))

    @property
    def tilt_deg(self) -> float:
        """The angle by which the vertical is tipped."""
        return float(np.degrees(np.arccos(min(self.rotation[2, 2], 1))))
