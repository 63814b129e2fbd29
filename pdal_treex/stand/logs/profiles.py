"""Stems as a sawyer sees them: a diameter and a centre at each position where a cut may be made."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...cloud.array_types import Mask, Metres, Rows
from ...cloud.arrays import Array
from ...inventory.volumes import STUMP, profile_of, volume_of
from .taper import Taper

# Where a curve fades out among twigs, its poorer sections are 1 to 2 cm too thick. That hardly changes a stem's volume,
# but it lifts the top log into the next assortment.
_CLEAR_QUALITY = 0.5
_FEWEST_CLEAR_SECTIONS = 3

_SECTION_SPACING = 0.4  # Metres, as stems are traced.
_SEEN_WITHIN = 1.5 * _SECTION_SPACING  # Of a section. So two sections in a row may be missing.
_LEAST_SEEN_SHARE = 0.75  # Of a log's length, for it to count as measured.
# A section is fitted over a stretch of stem, and straight lines join the sections. Both cut across a bend, by about
# this share of the centres' second difference. Left so, sweeps come out a tenth too small.
_CUT_CORNERS = 0.3
_SWEEP_PROBES = np.arange(1, 8) / 8  # The shares of a log's length at which its distance from the chord is taken.


@dataclass(frozen=True)
class Profiles:
    """Stems from the stump up. The arrays have a row for each position, and a column for each stem."""

    step: float  # Metres along the stem between positions.
    lengths: Metres  # Of each stem, from the ground.
    diameters: Metres  # Over bark.
    seen: Mask | None = None  # Where the scan has measured the stem. Modelled stems have neither this nor centres.
    centres: Metres | None = None  # x, y and z are the third axis.

    @classmethod
    def modelled(cls, taper: Taper, step: float) -> Profiles:
        return cls(step, taper.heights, taper.diameters_at(positions_to(float(taper.heights.max()), step)))

    @classmethod
    def measured(
        cls, curves: Sequence[Array], heights: Metres, broken: Mask, volumes: Array, units: Array, step: float
    ) -> Profiles:
        """Follows each curve, and goes on to the top as its stem volume does. No stem holds more than `volumes`."""
        clear_curves = [_without_poor_end(curve) for curve in curves]
        outlines = [profile_of(*stem) for stem in zip(clear_curves, heights, units, broken, strict=True)]
        stem_lengths = np.array([lengths[-1] for lengths, _ in outlines])
        positions = positions_to(stem_lengths.max(), step)
        diameters = np.zeros((len(positions), len(curves)))
        seen = np.zeros(diameters.shape, bool)
        centres = np.zeros((*diameters.shape, 3))
        for stem, (lengths, outline) in enumerate(outlines):
            shrinking = np.sqrt(min(volumes[stem] / volume_of(lengths, outline), 1))
            diameters[:, stem] = shrinking * np.interp(positions, lengths, outline)
            # Even a poor section shows where the stem is.
            line = _centre_line(curves[stem], units[stem])
            steps = np.linalg.norm(np.diff(line, axis=0), axis=1)
            section_lengths = max(line[0, 2], 0) + np.append(0, steps.cumsum())
            centres[:, stem] = _centres_at(positions, section_lengths, line)
            seen[:, stem] = _are_near(positions, section_lengths[: len(clear_curves[stem])])
        return cls(step, stem_lengths, diameters, seen, centres)

    def at(self, values: Array, starts: Rows, length: float, stems: Rows | slice = slice(None)) -> Array:
        """Interpolates `values`, which go by position and stem, `length` metres above the positions `starts`."""
        whole_steps, part = divmod(round(length / self.step, 6), 1)
        last = len(values) - 1
        below = values[np.minimum(starts + int(whole_steps), last), stems]
        if part == 0:
            return below
        above = values[np.minimum(starts + int(whole_steps) + 1, last), stems]
        return below + part * (above - below)

    def sweeps(self, starts: Rows, length: float, stems: Rows | slice = slice(None)) -> Array:
        """How far the logs' centre lines stray from the straight line between their ends, in centimetres per metre."""
        if self.centres is None:
            return np.zeros_like(self.diameters[starts, stems])
        butts = self.centres[starts, stems]
        chords = self.at(self.centres, starts, length, stems) - butts
        squares = np.zeros(butts.shape[:-1])
        for share in _SWEEP_PROBES:
            offsets = self.at(self.centres, starts, share * length, stems) - butts - share * chords
            squares = np.maximum(squares, np.einsum("...i,...i", offsets, offsets))
        return 100 * np.sqrt(squares) / length

    def are_measured(self, starts: Rows, length: float, stems: Rows) -> Mask:
        """Which logs are measured over most of their length, and at their top, which decides the assortment."""
        if self.seen is None:
            return np.zeros(len(starts), bool)
        steps = round(length / self.step)
        seen = self.seen[starts + np.arange(steps + 1)[:, None], stems]
        return seen[-1] & (seen.mean(axis=0) >= _LEAST_SEEN_SHARE)


def positions_to(length: float, step: float) -> Metres:
    """The lengths from the ground at which a stem of this length may be cut, and one more."""
    return STUMP + step * np.arange(max(int((length - STUMP) / step), 0) + 2)


def volumes_below(diameters: Metres, step: float) -> Array:
    """The volume from the stump to each position, as a stack of frustums."""
    lower = diameters[:-1]
    upper = diameters[1:]
    volumes = np.zeros_like(diameters)
    np.cumsum(np.pi / 12 * step * (lower**2 + lower * upper + upper**2), axis=0, out=volumes[1:])
    return volumes


def _without_poor_end(curve: Array) -> Array:
    """The curve up to its last clear section, or all of it if it has too few of those."""
    clear_rows = np.flatnonzero(curve["quality"] >= _CLEAR_QUALITY)
    return curve[: clear_rows[-1] + 1] if len(clear_rows) >= _FEWEST_CLEAR_SECTIONS else curve


def _are_near(positions: Metres, section_lengths: Metres) -> Mask:
    first_near = np.searchsorted(section_lengths, positions - _SEEN_WITHIN)
    return np.searchsorted(section_lengths, positions + _SEEN_WITHIN) > first_near


def _centre_line(curve: Array, unit: float) -> Metres:
    return np.column_stack([curve["x"] * unit, curve["y"] * unit, curve["height_m"]])


def _centres_at(positions: Metres, section_lengths: Metres, section_centres: Metres) -> Metres:
    """The stem's centre line. Beyond the curve it is mirrored, so that it keeps its heading and its crookedness."""
    first, last = section_lengths[[0, -1]]
    lengths = np.linspace(first, last, round((last - first) / _SECTION_SPACING) + 2)
    spacing = lengths[1] - lengths[0]
    below = int(first / spacing) + 2
    above = int(max(positions[-1] - last, 0) / spacing) + 2
    all_lengths = first + spacing * np.arange(-below, len(lengths) + above)
    centres = []
    for values in section_centres.T:
        line = np.pad(np.interp(lengths, section_lengths, values), (below, above), "reflect", reflect_type="odd")
        line[1:-1] -= _CUT_CORNERS * np.diff(line, 2)
        centres.append(np.interp(positions, all_lengths, line))
    return np.column_stack(centres)
