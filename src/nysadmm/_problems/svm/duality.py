"""The duality gap of an SVM, and its gain over the best constant model.

Where Σβ = 0, a model with weights w and errors e lies above the dual's value at β by

    ½‖w - w(β)‖² + Σ (slack(e) - β e + ε|β|).

No term is negative, so nothing cancels, however large a target is. The model w(β) gives the gap.
The constant model, w = 0, gives a bound on what any model can gain over it.
"""

import numpy as np

from nysadmm._engine.problem import Certificate, errors_of
from nysadmm._penalties.separable import Separable
from nysadmm._typing import EPSILON, Vector

_ROUNDINGS = 8  # that a decision value goes through, between β and its share of the gap
_DROWNING = 0.01  # of the typical error: such noise leaves the decision values two digits


class Duality:
    def __init__(self, targets: Vector, box: Separable) -> None:
        self._targets, self._box = targets, box
        self._constant_errors = targets - best_intercept(targets, box)
        sizes = np.abs(self._constant_errors[box.lower < box.upper])
        # The scale of the targets, which a few outliers do not change.
        self.typical_error = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
        self.drowned = False  # whether rounding made all of the latest gap, and that is over 1

    def certify(
        self, beta: Vector, fitted: Vector, intercept: float, noise: Vector, exact: bool
    ) -> Certificate:
        """`fitted` is Kβ, and `noise` is its rounding error."""
        box, decisions = self._box, fitted + intercept
        errors = self._targets - decisions
        primal = 0.5 * float(beta @ decisions) + float(self._slack(errors).sum())
        # A large C magnifies the noise, so the gap takes that at its worst.
        shares = np.maximum(self._shares(beta, errors - noise), self._shares(beta, errors + noise))
        excess = max(0.0, float(shares.sum()))
        resolution = _ROUNDINGS * (noise + EPSILON * np.abs(decisions))
        rounding = float(np.where(shares > 0, resolution, 0) @ np.maximum(box.upper, -box.lower))
        merit, gain = self._merit_and_gain(beta, fitted, noise)
        self.drowned = exact and primal < excess <= rounding and self._is_noisy(beta, noise)
        if primal <= 0:  # every target lies within the tube, or else rounding has taken over
            return Certificate(beta, primal, merit, None, float(beta.any()), exact)
        gap = excess / primal
        error, beyond_rounding = errors_of(excess, primal, gain, rounding)
        if max(excess, gain) <= rounding:  # this model and the constant one are both optimal
            error = gap
        return Certificate(beta, primal, merit, gap, error, exact, beyond_rounding=beyond_rounding)

    def _merit_and_gain(self, beta: Vector, fitted: Vector, noise: Vector) -> tuple[float, float]:
        """The dual loses its digits to a gross outlier, and the gain to a hard margin. Minus
        their ratio falls as the dual rises, and keeps the digits of either.
        """
        half_square = 0.5 * float(beta @ fitted)
        dual = float(beta @ self._constant_errors) - self._box.value(beta) - half_square
        gain = half_square + float(self._shares(beta, self._constant_errors).sum())
        least_gain = _ROUNDINGS * float(noise @ np.abs(beta))
        return -dual / (max(gain, 0) + least_gain or 1), gain

    def _is_noisy(self, beta: Vector, noise: Vector) -> bool:
        return bool(beta.any() and np.median(noise[beta != 0]) > _DROWNING * self.typical_error)

    def _slack(self, errors: Vector) -> Vector:
        box = self._box
        return np.maximum(box.upper * (errors - box.l1), box.lower * (errors + box.l1)).clip(0)

    def _shares(self, beta: Vector, errors: Vector) -> Vector:
        """slack(e) - β e + ε|β|, in a form that is exactly zero for β at the bound that e asks."""
        box, size = self._box, np.abs(beta)
        above = (box.upper - beta) * (errors - box.l1) + box.l1 * (size - beta)
        below = (box.lower - beta) * (errors + box.l1) + box.l1 * (size + beta)
        return np.maximum(np.maximum(above, below), box.l1 * size - beta * errors)


def best_intercept(residuals: Vector, box: Separable) -> float:
    """The primal is piecewise linear in it. Where a whole interval is optimal, take the middle."""
    kinks = np.concatenate([residuals - box.l1, residuals + box.l1])
    jumps = np.concatenate([box.upper, -box.lower])
    kinks, jumps = kinks[jumps > 0], jumps[jumps > 0]
    order = np.argsort(kinks)
    slopes = np.cumsum(jumps[order]) - box.upper.sum()
    flat = 1e-12 * min(box.upper.sum(), -box.lower.sum())
    ends = np.searchsorted(slopes, [-flat, flat]).clip(max=len(order) - 1)
    return float(kinks[order[ends]].mean())
