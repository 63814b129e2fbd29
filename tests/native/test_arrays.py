"""The threaded stand-ins for NumPy against NumPy, and packed points."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pdal_treex import _native
from pdal_treex.cloud.arrays import cell_keys, least_in_cells, squares_of
from pdal_treex.cloud.patch import Patch
from pdal_treex.cloud.scaled import Scaled
from pdal_treex.inventory.checks import PointCounts
from pdal_treex.io.las.fields import fields_of, put_fields

randoms = st.integers(0, 2**32 - 1).map(np.random.default_rng)
counts = st.sampled_from([0, 1, 40, 70_000])


@given(randoms, counts, st.sampled_from([3, 5000, 2**62]))
def test_rows_are_ordered_as_by_lexsort(random, count, widest):
    keys, values = random.integers(-widest, widest, count), random.choice([np.nan, -1, 0, 2, np.inf], count)
    distinct, rows, starts = _native.order_rows(keys, values, 3)
    assert np.array_equal(rows, np.lexsort((values, keys)))
    assert np.array_equal(np.repeat(distinct, np.diff(starts)), np.sort(keys))


def test_the_first_of_the_least_wins_its_cell():
    cells = np.array([[0, 1], [-1, 5], [0, 1], [0, -1], [0, 1]])
    assert list(least_in_cells(cells, np.array([3, 9, 2, 0, 2]))) == [1, 3, 2]


@given(randoms, counts, st.sampled_from([0, 0.01, 1]))
def test_labelled_rows(random, count, share):
    labels = (random.random(count) < share) * random.integers(1, 2**32, count, np.uint32)
    assert np.array_equal(_native.labelled_rows(labels, 3), np.flatnonzero(labels))


@given(randoms, counts)
def test_labels_are_counted_and_kept(random, count):
    labels = random.choice(np.array([0, 1, 7, 2**32 - 1], np.uint32), count).repeat(2)
    assert np.array_equal(_native.count_labels(labels, 3).T, np.unique(labels[labels != 0], return_counts=True))
    ids = np.array([7, 8, 2**32 - 1], np.uint32)
    assert np.array_equal(_native.keep_labels(labels, ids, 3), labels * np.isin(labels, ids))


@given(randoms, counts)
def test_labels_are_renumbered_in_place(random, count):
    labels = random.integers(0, 4, count, np.uint32)
    numbering = np.array([0, 9, 2, 0], np.uint32)
    expected = numbering[labels]
    _native.renumber(labels, numbering, 3)
    assert np.array_equal(labels, expected)


@pytest.mark.parametrize("distinct", [3, 200_000])
def test_labels_are_grouped_as_by_a_stable_sort(distinct):
    labels = np.random.default_rng(0).integers(0, distinct, 300_000, np.uint32)
    ids, rows, starts = _native.group_labels(labels, 3)
    assert np.array_equal(rows, np.argsort(labels, kind="stable")[np.count_nonzero(labels == 0) :])
    assert np.array_equal(np.repeat(ids, np.diff(starts)), labels[rows])


@given(randoms, counts)
def test_rows_and_points_by_their_heights(random, count):
    heights = random.choice(np.array([np.nan, -1, -0.5, 0, 2, 5, 6], np.float32), count)
    labels = random.integers(0, 3, count, np.uint32)
    is_between = (heights >= 0) & (heights <= 5)
    assert np.array_equal(_native.rows_between(heights, 0, 5, None, 3), np.flatnonzero(is_between))
    assert np.array_equal(_native.rows_between(heights, 0, 5, labels, 3), np.flatnonzero(is_between & (labels != 0)))
    assert _native.count_nans(heights, 3) == np.isnan(heights).sum()
    kinds = heights != 0, heights < -0.5, heights > 5, (heights > 5) & (labels == 0), np.isnan(heights)
    assert PointCounts.of(heights, labels, 3) == PointCounts(*map(np.count_nonzero, kinds))


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_means_of_members(kind):
    random = np.random.default_rng(0)
    values, members = random.random(30_000).astype(kind), random.permutation(30_000).astype(np.uint32)
    means = _native.member_means(values, members, np.arange(0, 30_001, 3), 3)
    assert means == pytest.approx(values[members].reshape(-1, 3).mean(axis=1, dtype=float), abs=1e-14)


@given(randoms, st.sampled_from([0, -_native.MAX_TICKS + 3000, _native.MAX_TICKS - 3000]))
def test_packed_points_come_back_as_they_were(random, middle):
    points = (middle + random.choice([-3000, -1001, -1000, -501, -500, -1, 0, 1, 499, 3000], (900, 3))).astype(np.int32)
    patch = Patch(points, np.zeros(3), np.ones(3), None, 2)
    patch.pack()
    assert len(patch) == len(points)
    assert patch.points is not points
    assert np.array_equal(patch.points, points)


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 1])
def test_a_part_of_packed_points_is_unpacked_alone(share):
    random = np.random.default_rng(0)
    points = random.integers(-9000, 9000, (150_000, 3), np.int32)
    rows = np.flatnonzero(random.random(len(points)) < share).astype(np.uint32)
    patch = Patch(points, np.zeros(3), np.ones(3), None, 2)
    patch.pack()
    part = patch.part(rows)
    assert np.array_equal(part.points, points[rows])
    assert np.array_equal(part.rows, rows)


@given(randoms, counts)
def test_fields_equal_those_of_the_records(random, count):
    kind = np.dtype([("a", "u1"), ("b", "<i4"), ("c", "<u2"), ("d", "<i2", 3), ("e", "<u8")])
    records = np.frombuffer(random.bytes(count * kind.itemsize), kind)[::-1]
    fields = fields_of(records, "acdez", b=(given_one := np.empty(count, np.int32)))
    assert sorted(fields) == list("abcde")
    assert fields["b"] is given_one
    assert all(np.array_equal(fields[name], records[name]) for name in fields)


@given(randoms, counts)
def test_fields_are_put_into_the_records(random, count):
    kind = np.dtype([("a", "u1"), ("b", "<i4"), ("c", "<u2"), ("d", "<i8")])
    records = np.frombuffer(random.bytes(count * kind.itemsize), kind).copy()
    expected = records.copy()
    fields = {name: random.integers(0, 200, count)[::-1] for name in "abd"}
    for name, values in fields.items():
        expected[name] = values
    put_fields(records, fields)
    assert np.array_equal(records, expected)


def test_large_arrays_that_take_over_freed_pages_stay_apart():
    random = np.random.default_rng(0)
    words = np.arange(1000, dtype=np.uint32)
    held = []
    for count in (3_000_000, 600_000, 12_000_000, 1_100_000, 2_000_000, 9_000_000, 700_000):
        rows = random.integers(0, len(words), count, np.uint32)
        held = [*held[-1:], (_native.take_words(words, rows, 2), rows)]
        assert all(np.array_equal(*pair) for pair in held)


@given(randoms)
def test_scaled_coordinates_count_as_their_doubles(random):
    steps = random.integers(-90_000, 90_000, (500, 3), np.int32)
    scaled = [Scaled(own, 0.00025, offset) for own, offset in zip(steps.T, (5e5, 5.4e6, -3.3), strict=True)]
    plain, origin = [own[:] for own in scaled], np.array([5e5, 5.4e6, 0])
    assert np.array_equal(*(_native.count_occupancy(xyz, None, 8, 2) for xyz in (scaled, plain)))
    assert np.array_equal(*(_native.quantise(xyz, None, origin, np.ones(3), 2) for xyz in (scaled, plain)))


@given(st.integers(0, 2**32 - 1), st.sampled_from([0.25, 8]))
def test_squares_are_numbered_as_their_keys_sort(seed, side):
    points = np.random.default_rng(seed).integers(-200_000, 200_000, (300, 3), np.int32)
    expected = np.unique(cell_keys(points[:, :2] // round(side * 1e4)), return_inverse=True)
    assert all(map(np.array_equal, squares_of(points, side, 2), expected))
