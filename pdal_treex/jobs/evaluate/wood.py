"""Scores the wood labels in some files against their reference labels."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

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
                values, no_data = np.array([values_of(name, header, chunk.array) for name in names], float).swapaxes(
                    0, 1
                )
                values = values[:, ~(no_data.any(axis=0) | np.isnan(values).any(axis=0))]
                for name, own in zip((predicted, reference), values, strict=True):
                    if len(other := own[(own != 0) & (own != 1)]):
                        raise InputError(
                            f"{name} in {path} holds {other[0]:g}. It must be 1 for wood and 0 for all else: recode "
                            "it with filters.assign."
                        )
                counts += wood_counts(*values)
    if counts.sum() == 0:
        raise InputError(f"{reference} labels no point, so there is nothing to score against. Check --reference.")
    return wood_scores(counts)
