"""Matches one cloud's trees with each kind of reference."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...cloud import Cloud
from ...cloud.array_types import Labels, Metres, Rows
from ...cloud.arrays import Array
from ...cloud.patch import TICKS
from ...errors import InputError
from ...inventory.boxes import match_boxes
from ...inventory.scores import VOXEL_SIZE, Matching, match, match_cloud
from ...io.conversion import as_las
from ...io.las.reading import read_cloud
from ...io.remote import Source
from ...io.text.boxes import CrownBoxes
from ...labelled.ids import IdListing, StoredIds, TreeIds
from ...settings import NOISE_CLASSES, CloudSettings
from ...survey.sources import clouds_at

# Two files hold the same point if it is within these metres, or within these spacings of a sparse cloud.
_SAME_POINT = 0.05
_SPACINGS = 3
_SAMPLE = 10_000  # The points from which a spacing is judged.


class _Trees(NamedTuple):
    labels: Labels  # For each point.
    names: Array  # The file's id for each label, as text. It is empty for 0.


@dataclass(frozen=True)
class Scored:
    matching: Matching
    tree_names: Array  # By label.
    reference_names: Array  # By label.


def against_dimension(path: Source, id: str, reference: str, fully_labelled: bool) -> Scored:
    cloud, (found, true) = _read(path, id, reference)
    return Scored(match_cloud(cloud, found.labels, true.labels, not fully_labelled), found.names, true.names)


def reference_of(path: Source, references: Source, cloud_count: int) -> Source:
    """The file that holds a cloud's true trees. `references` is that file, or a folder of such files."""
    offered = list(clouds_at(references))
    if offered == [references] and cloud_count == 1:
        return references
    namesakes = [file for file in offered if file.stem == path.stem]
    if len(namesakes) != 1:
        raise InputError(
            f"{references} has {len(namesakes)} references named like {path.name}. For several clouds, give a folder "
            "with one of the same name for each."
        )
    return namesakes[0]


def against_file(path: Source, id: str, other: Source, reference: str, fully_labelled: bool) -> Scored:
    """The reference's points are scored, each as our nearest. Ours that it lacks count as in none of its trees."""
    cloud, (found,) = _read(path, id)
    true_cloud, (true,) = _read(other, reference)
    rows, xyz = _thinned(cloud)
    true_rows, true_xyz = _thinned(true_cloud)
    partners = _nearest(xyz, true_xyz)
    truth = true.labels[true_rows]
    if 2 * np.count_nonzero(truth[partners == len(xyz)]) > np.count_nonzero(truth):
        raise InputError(
            f"Most points of the trees in {other} aren't in {path}. Check that both are the same scan, in the same "
            "coordinates, and that both or neither have heights above the ground for Z."
        )
    # The points that the reference lacks are thinned as much as it is.
    are_lacking = _nearest(true_xyz, xyz) == len(true_xyz)
    thinning = max(round(np.count_nonzero(~are_lacking) / max(len(truth), 1)), 1)
    at_true_points = np.append(found.labels[rows], np.uint32(0))[partners]
    predicted = np.append(at_true_points, found.labels[rows[are_lacking][::thinning]])
    truth = np.pad(truth, (0, len(predicted) - len(truth)))
    return Scored(match(predicted, truth, not fully_labelled), found.names, true.names)


def against_boxes(path: Source, id: str, boxes: CrownBoxes) -> Scored:
    cloud, (found,) = _read(path, id)
    rows, xyz = _thinned(cloud)
    edges = boxes.edges * cloud.units[0]
    low = xyz[:, :2].min(axis=0, initial=np.inf)
    high = xyz[:, :2].max(axis=0, initial=-np.inf)
    are_here = ((edges[:, 2:] > low) & (edges[:, :2] < high)).all(axis=1)
    if boxes.plots is not None:
        are_here &= np.isin(boxes.plots, [path.stem, path.name])
    matching = match_boxes(xyz, found.labels[rows], edges[are_here])
    return Scored(matching, found.names, np.append("", boxes.ids[are_here]))


def _read(path: Source, *dimensions: str) -> tuple[Cloud, list[_Trees]]:
    with as_las(path, checks=False) as las:
        loaded = read_cloud(las, CloudSettings(ignored_classes=NOISE_CLASSES, checks=False), None, dimensions)
    trees = []
    for name in dimensions:
        stored = StoredIds.of(loaded.dimensions[name], loaded.no_data[name], f"{name} in {path}")
        ids = TreeIds.of(IdListing.of(stored), [path], name)
        trees.append(_Trees(ids.labels_of(stored), np.append("", ids.ids.astype(str))))
    return loaded.cloud, trees


def _thinned(cloud: Cloud) -> tuple[Rows, Metres]:
    """One point of each voxel: its row, and its place."""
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
    sample = points[:: len(points) // _SAMPLE + 1]
    spacing = np.median(index.query(sample, 2)[0][:, 1])
    reach = max(_SAME_POINT, _SPACINGS * spacing)
    return np.asarray(index.query(places, distance_upper_bound=reach, workers=-1)[1])
