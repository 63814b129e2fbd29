"""The figures of a crew's trees, and the leaf type of a name that we don't know."""

import numpy as np
import pytest

from pdal_treex.cloud.arrays import table_of
from pdal_treex.stand.field_plots import _figures_of_trees
from pdal_treex.stand.species.shares import _common


@pytest.mark.parametrize(("is_measured", "basis"), [(True, "measured"), (False, "estimated")])
def test_stems_that_the_scan_has_measured_count_as_measured(is_measured, basis):
    ones = np.ones(4)
    trees = table_of(dbh_m=ones, height_m=20 * ones, stem_volume_m3=ones, merchantable_volume_m3=ones, biomass_kg=ones)
    are_measured = np.full(4, is_measured)
    figures = _figures_of_trees(trees, ones, are_measured, are_measured, basal_area=np.pi)
    assert figures["stem_volume"].value == pytest.approx(4)
    assert figures["stem_volume"].modelled == pytest.approx(0 if is_measured else 4)
    assert (figures["stem_volume"].basis, figures["mean_height"].basis) == (basis, basis)
    assert (figures["mean_height"].standard_error < 1) == is_measured
    assert figures["biomass"].basis == "estimated"


def test_a_name_has_a_leaf_type_only_if_its_trees_agree():
    assert _common(np.array(["conifer", "conifer"])) == "conifer"
    assert _common(np.array(["conifer", "broadleaf"])) == ""
