import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pdal_treex.io.carried_record import dealt_out, gathered_from
from pdal_treex.io.provenance import Provenance
from pdal_treex.settings import resolve


def record(**settings):
    return Provenance.of(resolve("auto", settings), None, wood=False)


@given(st.integers(0, 2**32 - 1), st.integers(20_000, 2_000_000))
def test_a_shuffled_half_of_the_points_has_the_record(seed, count):
    ours = record(**{"cloud.horizontal_unit": 0.3048})
    values = np.random.default_rng(seed).permutation(dealt_out(ours, count))[: count // 2]
    assert gathered_from(np.array_split(values, 5)).options == ours.options


def test_two_records_in_one_cloud_do_not_mix():
    records = [record(**{"cloud.horizontal_unit": 0.3048}), record(**{"stems.max_diameter": 2})]
    gathered = gathered_from([np.concatenate([dealt_out(one, 5000) for one in records])])
    assert gathered.options in [one.options for one in records]


def test_too_few_points_give_no_record():
    assert gathered_from([dealt_out(record(), 10)]) is None
    assert gathered_from([dealt_out(record(), 0)]) is None
