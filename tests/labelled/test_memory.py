"""What a tile of a labelled survey holds in memory."""

import tracemalloc

import numpy as np

from pdal_treex.labelled.dimensions import PointLabels
from pdal_treex.survey.grid import RUN, widened
from pdal_treex.survey.sizing import Budget, bytes_to_measure, fitted_index


def test_joined_labels_let_go_of_the_records_that_they_are_views_of():
    record = np.dtype([("trees", "u4"), ("confidences", "u1"), ("others", "V95")])

    def parts():
        for number in range(20):
            records = np.zeros(10_000, record)
            records["trees"] = number
            yield PointLabels(records["trees"], None, records["confidences"], None, None)

    tracemalloc.start()
    joined = PointLabels.joined(parts(), 200_000)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert np.array_equal(joined.trees, np.repeat(np.arange(20), 10_000))
    assert joined.heights is None
    assert peak < 200_000 * record.itemsize / 4


def test_an_inventorys_tiles_fit_what_it_needs():
    runs = np.zeros(100**2, RUN)
    runs["x"], runs["y"] = np.mgrid[:100, :100].reshape(2, -1)
    runs["count"], runs["voxels"] = 80_000, 16_000
    to_label = fitted_index(runs, 2.5, 1, None, 15, 15, Budget(4e9, 4e9))
    to_measure = fitted_index(runs, 2.5, 1, None, 15, 15, Budget(4e9, 4e9), bytes_to_measure)
    assert to_measure.grid.across < to_label.grid.across
    for tile in to_measure.by_tile:
        assert bytes_to_measure(to_measure.runs_in(widened(to_measure.grid.core(tile), 6))) <= 4e9
