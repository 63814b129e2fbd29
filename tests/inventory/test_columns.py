"""The order of the tree table's columns."""

from itertools import permutations

import numpy as np

from pdal_treex.inventory.table import TREE, with_column


def names_after_adding(names):
    table = np.zeros(2, TREE)
    for name in names:
        table = with_column(table, name, np.ones(2))
    return list(table.dtype.names)


def test_a_listed_column_has_its_place_whenever_it_is_added():
    for added in permutations(["counted", "known_id", "contested", "stem_volume_m3", "species"]):
        names = names_after_adding(added)
        assert names[names.index("cut_by_edge") :] == [
            *("cut_by_edge", "stem_volume_m3", "known_id", "found_by", "dbh_height_m", "contested", "counted"),
            *("confidence", "broken", "top_x", "top_y", "species", "top_quality"),
        ]


def test_a_sheets_columns_follow_the_released_ones_in_their_own_order():
    added = ["field_id", "species", "plot", "remark"]
    assert names_after_adding([*added, "biomass_kg"])[-6:] == ["biomass_kg", *added, "top_quality"]
