"""How the stems were cut into logs, in words."""

from __future__ import annotations

import math

from ..inventory.volumes import STUMP
from ..stand.logs import Cutting
from ..system.notes import percent


def on_logs(cutting: Cutting) -> str:
    """The paragraph for the report's methods."""
    assortments = cutting.assortments
    sentences = [
        f"Each stem is cut into the most valuable logs of {assortments.source}, from a stump of {100 * STUMP:g} cm and "
        f"in steps of {100 * assortments.step:g} cm."
    ]
    if not assortments.have_prices:
        sentences.append(
            "The table has no prices, so a cubic metre counts in proportion to its assortment's least top diameter."
        )
    sentences += [_on_bark(cutting), _on_basis(cutting)]
    if any(math.isfinite(kind.max_sweep) for kind in assortments.kinds):
        sentences.append(
            "Above its curve a stem is taken to be as crooked as below. A stem without a curve is taken to be straight."
        )
    sentences.append("Rot, knots, forks and losses in felling aren't allowed for.")
    return " ".join(filter(None, sentences))


def _on_bark(cutting: Cutting) -> str:
    have_bark = [any(kind.bark) for kind in cutting.assortments.kinds]
    if not any(have_bark):
        return "Diameters and volumes are over bark."
    rest = "" if all(have_bark) else ", and over bark where it states none"
    return f"Diameters and volumes are under the bark that the table states{rest}."


def _on_basis(cutting: Cutting) -> str:
    volumes = cutting.logs["volume_m3"]
    if len(volumes) == 0:
        return "No stem gives such a log."
    measured_share = volumes[cutting.logs["is_measured"]].sum() / volumes.sum()
    sentences = [f"{percent(measured_share)} of the logs' volume is in measured logs, and the rest is modelled."]
    on_curves = cutting.has_curve[cutting.logs["tree"]]
    if on_curves.any():
        sentences.append("Above its curve a stem tapers to the top as it does for its stem volume.")
    if not on_curves.all():
        sentences.append(
            "A stem without a curve has a usual shape (Laasasenaho 1982), thinned or filled to hold its stem volume."
        )
    return " ".join(sentences)
