"""Matches one cloud's trees with each kind of reference."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...cloud import Cloud
from ...cloud.array_types import Labels, Metres, Rows
from ...cloud.arrays import Array
from ...cloud.patch import TICKS
from ...errors import InputError
from ...inventory.boxes import match_boxes
from ...inventory.ids import Ids
from ...inventory.scores import VOXEL_SIZE, Matching, match, match_cloud
from ...io.conversion import as_las
from ...io.las.reading import read_cloud
from ...io.remote import Source
from ...io.text.boxes import CrownBoxes
from ...settings import NOISE_CLASSES, CloudSettings
from ...survey.sources import clouds_at

_SAME_POINT = 0.05  # Metres, or three times the spacing of a sparse cloud.
_SPACINGS, _SAMPLE = 3, 10_000


@dataclass(frozen=True)
class Scored:
    matching: Matching
    ours: Array | None  # The file's own id for each label, unless they are the same,
    theirs: Array | None  # and the reference's.

    def tree_names(self, labels: Labels) -> list[str]:
        return _names(labels, self.ours)

    def reference_names(self, labels: Labels) -> list[str]:
        return _names(labels, self.theirs)


def against_dimension(path: Source, id: str, reference: str, fully_labelled: bool) -> Scored:
    cloud, (ours, theirs) = _read(path, id, reference)
    return Scored(match_cloud(cloud, ours.labels, theirs.labels, not fully_labelled), ours.given, theirs.given)


def reference_of(path: Source, given: Source, clouds: int) -> Source:
    if (offered := list(clouds_at(given))) == [given] and clouds == 1:
        return given
    if len(own := [other for other in offered if other.stem == path.stem]) != 1:
        raise InputError(
            f"{given} has {len(own)} references named like {path.name}. For several clouds, give a folder with one of "
            "the same name for each."
        )
    return own[0]


def against_file(path: Source, id: str, other: Source, reference: str, fully_labelled: bool) -> Scored:
    """The reference's points are scored, each as our nearest. Ours that it lacks count as in none of its trees."""
    (cloud, (ours,)), (true_cloud, (theirs,)) = _read(path, id), _read(other, reference)
    (rows, xyz), (true_rows, true_xyz) = _thinned(cloud), _thinned(true_cloud)
    partners, is_lacking = _nearest(xyz, true_xyz), _nearest(true_xyz, xyz) == len(true_xyz)
    truth = theirs.labels[true_rows]
    if 2 * np.count_nonzero(truth[partners == len(xyz)]) > np.count_nonzero(truth):
        raise InputError(
            f"Most points of the trees in {other} aren't in {path}. Check that both are the same scan, in the same "
            "coordinates, and that both or neither have heights above the ground for Z."
        )
    # Where the reference is thinned, so are they.
    lacking = rows[is_lacking][:: max(round(np.count_nonzero(~is_lacking) / max(len(truth), 1)), 1)]
    predicted = np.append(np.append(ours.labels[rows], np.uint32(0))[partners], ours.labels[lacking])
    truth = np.pad(truth, (0, len(predicted) - len(truth)))
    return Scored(match(predicted, truth, not fully_labelled), ours.given, theirs.given)


def against_boxes(path: Source, id: str, boxes: CrownBoxes) -> Scored:
    cloud, (ours,) = _read(path, id)
    (rows, xyz), edges = _thinned(cloud), boxes.edges * cloud.units[0]
    low, high = xyz[:, :2].min(axis=0, initial=np.inf), xyz[:, :2].max(axis=0, initial=-np.inf)
    wanted = ((edges[:, 2:] > low) & (edges[:, :2] < high)).all(axis=1)
    if boxes.plots is not None:
        wanted &= np.isin(boxes.plots, [path.stem, path.name])
    return Scored(match_boxes(xyz, ours.labels[rows], edges[wanted]), ours.given, np.append("", boxes.ids[wanted]))


def _read(path: Source, *names: str) -> tuple[Cloud, list[Ids]]:
    with as_las(path, checks=False) as las:
        scan = read_cloud(las, CloudSettings(ignored_classes=NOISE_CLASSES, checks=False), None, names)
    return scan.cloud, [
        Ids.of(scan.dimensions[own], scan.no_data[own], scan.cloud, f"{own} in {path}") for own in names
    ]


def _thinned(cloud: Cloud) -> tuple[Rows, Metres]:
    rows: list[Rows] = [np.zeros(0, np.uint32)]
    places: list[Metres] = [np.zeros((0, 3))]
    for patch in cloud.patches:
        voxels = patch.thin(VOXEL_SIZE)
        rows.append(patch.rows_in_file(voxels.picked))
        places.append(patch.to_file(voxels.points / TICKS) * patch.units)
    return np.concatenate(rows), np.vstack(places)


def _nearest(points: Metres, places: Metres) -> Rows:
    """The row of the point at each place, or the number of points if none is there."""
    from scipy.spatial import KDTree

    if len(points) < 2:
        return np.full(len(places), len(points))
    index = KDTree(points, balanced_tree=False)
    spacing = np.median(index.query(points[:: len(points) // _SAMPLE + 1], 2)[0][:, 1])
    return np.asarray(index.query(places, distance_upper_bound=max(_SAME_POINT, _SPACINGS * spacing), workers=-1)[1])


def _names(labels: Labels, given: Array | None) -> list[str]:
    own = labels if given is None else given[labels]
    return [str(name) if label else "" for label, name in zip(labels.tolist(), own.tolist(), strict=True)]
