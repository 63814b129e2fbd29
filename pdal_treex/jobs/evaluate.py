"""Scores the labels in some files against their reference labels."""

from __future__ import annotations

from collections.abc import Sequence

from ..errors import InputError
from ..inventory.ids import Ids
from ..inventory.scores import match_cloud, pooled
from ..io.conversion import as_las
from ..io.las import read_scan
from ..io.remote import Source
from ..settings import NOISE_CLASSES, CloudSettings


def evaluate(paths: Sequence[Source], predicted: str, reference: str, fully_labelled: bool) -> dict[str, float]:
    """`predicted` and `reference` name dimensions."""
    matchings = []
    for path in paths:
        with as_las(path, checks=False) as las:
            scan = read_scan(
                las, CloudSettings(ignored_classes=NOISE_CLASSES, checks=False), None, [predicted, reference]
            )
        ours, theirs = (
            Ids.of(scan.dimensions[name], scan.no_data[name], scan.cloud, f"{name} in {path}").labels
            for name in (predicted, reference)
        )
        matchings.append(match_cloud(scan.cloud, ours, theirs, not fully_labelled))
    scores = pooled(matchings)
    if scores["tp"] + scores["fn"] == 0:
        raise InputError(f"{reference} labels no tree, so there is nothing to score against. Check --reference.")
    return scores
