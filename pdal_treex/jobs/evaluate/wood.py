"""Scores the wood labels in some files against their reference labels."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...cloud.arrays import Array
from ...errors import InputError
from ...inventory.scores import wood_counts, wood_scores
from ...io.conversion import as_las
from ...io.las.reading import chunks, read_header, stored_name, values_of
from ...io.remote import Source


def evaluate_wood(paths: Sequence[Source], predicted: str, reference: str) -> dict[str, float]:
    """Every point counts, but for those that either dimension marks as having no data."""
    counts = np.zeros((2, 2), np.int64)
    for path in paths:
        with as_las(path, checks=False) as las:
            header = read_header(las)
            names = [stored_name(name, header, path) for name in (predicted, reference)]
            for chunk in chunks(las):
                columns = [values_of(name, header, chunk.array) for name in names]
                labels = np.array([values for values, _ in columns], float)
                have_no_data = np.any([no_data for _, no_data in columns], axis=0) | np.isnan(labels).any(axis=0)
                labels = labels[:, ~have_no_data]
                _check_binary(labels[0], f"{predicted} in {path}")
                _check_binary(labels[1], f"{reference} in {path}")
                counts += wood_counts(*labels)
    if counts.sum() == 0:
        raise InputError(f"{reference} labels no point, so there is nothing to score against. Check --reference.")
    return wood_scores(counts)


def _check_binary(labels: Array, description: str) -> None:
    others = labels[(labels != 0) & (labels != 1)]
    if len(others):
        raise InputError(
            f"{description} holds {others[0]:g}. It must be 1 for wood and 0 for all else: recode it with "
            "filters.assign."
        )
