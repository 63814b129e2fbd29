"""Turns evidence for several classes into probabilities, or shares, that sum to 1."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...cloud.arrays import Array

_INTERCEPT_SPREAD = 2.0  # Of the prior, in log odds. It only matters for a class with hardly any examples.


@dataclass(frozen=True)
class Softmax:
    """A conditional logit: each class has an intercept, and each kind of evidence has one slope for all classes."""

    intercepts: Array
    slopes: Array

    def __call__(self, evidence: Array) -> Array:
        """`evidence` has the axes example, class and kind."""
        logits = evidence @ self.slopes.astype(evidence.dtype) + self.intercepts.astype(evidence.dtype)
        odds = np.exp(logits - logits.max(axis=1, keepdims=True))
        return odds / odds.sum(axis=1, keepdims=True)

    def fitted(self, evidence: Array, counts: Array, slope_spread: float) -> Softmax:
        """The most probable model, with this one as the prior's mean. `counts` has the axes example and class.

        No slope is negative. Where there is nothing to learn, left-out scores go against the truth, and a negative
        slope would turn that into a skill that isn't there.
        """
        from scipy.optimize import minimize

        evidence = evidence.astype(float)
        class_count = len(self.intercepts)
        prior = np.append(self.intercepts, self.slopes)
        precisions = np.repeat([_INTERCEPT_SPREAD**-2, slope_spread**-2], [class_count, len(self.slopes)])
        totals = counts.sum(axis=1, keepdims=True)
        # In these units the loss curves about equally along each parameter, so that the search is short.
        expected = totals * self(evidence)
        curvatures = np.append(expected.sum(axis=0), np.einsum("ec,eck->k", expected, evidence**2))
        scales = np.sqrt(curvatures + precisions)

        def model_at(scaled: Array) -> Softmax:
            return Softmax(*np.split(scaled / scales, [class_count]))

        def loss_and_gradient(scaled: Array) -> tuple[float, Array]:
            shares = model_at(scaled)(evidence)
            excess = totals * shares - counts
            shifts = scaled / scales - prior
            loss = precisions @ shifts**2 / 2 - (counts * np.log(shares + 1e-300)).sum()
            gradient = np.append(excess.sum(axis=0), np.einsum("ec,eck->k", excess, evidence)) + precisions * shifts
            return loss, gradient / scales

        bounds = [(None, None)] * class_count + [(0, None)] * len(self.slopes)
        return model_at(minimize(loss_and_gradient, prior * scales, jac=True, method="L-BFGS-B", bounds=bounds).x)
