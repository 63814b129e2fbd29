"""The points that the report draws round a stem's fitted section."""

import numpy as np
import pytest

from pdal_treex import segment
from pdal_treex.labelled.mapping import Resources
from pdal_treex.labelled.measuring import measured
from pdal_treex.labelled.survey import LabelledSurvey


@pytest.mark.scans
@pytest.mark.parametrize("preset", ["tls", "auto"])
def test_the_points_of_leaning_stems_lie_on_the_circle_of_their_dbh(preset, scans, tmp_path):
    segment(scans / "plots/leaf_off_tls.laz", preset=preset).write(tmp_path / "trees.laz")
    survey = LabelledSurvey.open(tmp_path / "trees.laz", "TreeID", None)
    with measured(survey, Resources(tmp_path)) as measures:
        trees = measures.as_scan("plot").table
        gaps = [
            np.median(abs(np.hypot(*shape.section.T) - tree["dbh_m"] / 2))
            for tree, shape in zip(trees, measures.shapes, strict=True)
            if tree["dbh_quality"] > 0.8
        ]
    assert len(gaps) >= 10
    assert max(gaps) < 0.025
