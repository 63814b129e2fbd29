"""Learns the costs of the crowns' paths, so that each supervoxel's true tree has the cheaper path to it.

The paths are sought with the costs so far, and are then held fixed for some steps of a fit. That is repeated.
native/crowns/costs.hpp has the same formula for a step's cost.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .. import _native
from ..canopy.model import Model
from ..canopy.network import Network
from ..cloud.arrays import Array
from .contests import Contests
from .fitting import fit

_HIDDEN = 16  # Units, as native/crowns/cost_network.hpp has them.
_SOFTNESS = 0.25  # A contest is won or lost by degrees, over this logarithm of the costs' ratio.
_STEPS = 150  # For each network, between two searches.
_DECAY = 0.15
# Real scans differ from generated ones, so each feature is disturbed by these shares of its spread.
_PLOT_NOISE = 0.3  # The same for all of a plot's steps.
_STEP_NOISE = 0.15
_LARGEST_POWER = 12


def plain_costs(random: np.random.Generator) -> tuple[Network, Network]:
    """Returns networks for the links and the places whose factors are all about 1."""

    def plain(inputs: int, outputs: int) -> Network:
        weights = [random.normal(0, inputs**-0.5, (inputs, _HIDDEN)), random.normal(0, 0.01, (_HIDDEN, outputs))]
        return Network.of([*weights, np.zeros(_HIDDEN), np.zeros(outputs)])

    links = plain(inputs=_native.PATH_STEP["link"].shape[0], outputs=2)
    places = plain(inputs=_native.PATH_STEP["place"].shape[0], outputs=6)
    return links, places


def with_better_costs(model: Model, contests: Sequence[Contests], rate: float) -> Model:
    """Fits first the links' network to the contests, and then the places'."""
    model = replace(model, links=_refitted(model, "link", contests, rate))
    return replace(model, places=_refitted(model, "place", contests, rate))


def share_lost(model: Model, contests: Contests) -> float:
    """The share of the contests that the wrong tree wins."""
    costs, _, _ = step_costs(contests.steps, *_outputs(model, contests))
    return float(np.mean(contests.right_paths @ costs > contests.wrong_paths @ costs))


def step_costs(steps: Array, link_outputs: Array, place_outputs: Array) -> tuple[Array, Array, Array]:
    """Returns each step's cost, and its gradients by the outputs of the two networks."""
    on_link = np.exp(np.clip(link_outputs, -_LARGEST_POWER, _LARGEST_POWER))
    on_place = np.exp(np.clip(place_outputs, -_LARGEST_POWER, _LARGEST_POWER))
    edge_costs = np.column_stack([steps["length"], steps["gap"]]) * on_link
    tolls = edge_costs * on_place[:, :2]
    surcharges = np.column_stack([steps["turning"], steps["inward"]]) * on_place[:, 2:4]
    seed_costs = steps["climbs"] * on_place[:, 4:]

    prices = (edge_costs + tolls).sum(axis=1, keepdims=True)
    factors = 1 + surcharges.sum(axis=1, keepdims=True)
    costs = (prices * factors)[:, 0] + seed_costs.sum(axis=1) + steps["claim"]
    return costs, (edge_costs + tolls) * factors, np.hstack([tolls * factors, prices * surcharges, seed_costs])


def _outputs(model: Model, contests: Contests) -> tuple[Array, Array]:
    return model.links(contests.steps["link"], threads=1), model.places(contests.steps["place"], threads=1)


def _refitted(model: Model, part: str, all_contests: Sequence[Contests], rate: float) -> Network:
    """Fits the network that reads the steps' field `part`, while the other stays as it is. A batch is one plot's."""
    is_link = part == "link"
    outputs_so_far = [_outputs(model, contests) for contests in all_contests]

    def draw(random: np.random.Generator) -> tuple[Array, Array]:
        number = int(random.integers(len(all_contests)))
        rows = all_contests[number].steps[part]
        plot_noise = _PLOT_NOISE * random.standard_normal(rows.shape[1], np.float32)
        step_noise = _STEP_NOISE * random.standard_normal(rows.shape, np.float32)
        return rows + (plot_noise + step_noise) * rows.std(axis=0), np.array(number)

    def loss(outputs: Array, number: Array) -> tuple[Array, Array]:
        contests = all_contests[int(number)]
        link_outputs, place_outputs = outputs_so_far[int(number)]
        both = (outputs, place_outputs) if is_link else (link_outputs, outputs)
        costs, by_link, by_place = step_costs(contests.steps, *both)
        losses, by_cost = _contest_loss(contests, costs)
        return losses, len(outputs) * by_cost[:, None] * (by_link if is_link else by_place)

    return fit(model.links if is_link else model.places, draw, loss, _STEPS, rate, _DECAY)


def _contest_loss(contests: Contests, step_costs: Array) -> tuple[Array, Array]:
    """Returns how far each contest is lost, from 0 to 1, and the gradient of their sum by each step's cost."""
    right_costs = contests.right_paths @ step_costs + 1e-3
    wrong_costs = contests.wrong_paths @ step_costs + 1e-3
    losses = 0.5 + 0.5 * np.tanh(np.log(right_costs / wrong_costs) / (2 * _SOFTNESS))
    slopes = losses * (1 - losses) / _SOFTNESS
    return losses, contests.right_paths.T @ (slopes / right_costs) - contests.wrong_paths.T @ (slopes / wrong_costs)
