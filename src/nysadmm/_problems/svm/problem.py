"""The dual that classification and regression share, in the signed variables β:

    minimise ½βᵀKβ - tᵀβ + ε‖β‖₁   subject to   lower ≤ β ≤ upper,  Σβ = 0.

A classifier has t = y = ±1 and ε = 0, and β = y x lies between 0 and y C. With the errors
e = t - Kβ - intercept, the primal is ½βᵀKβ + Σ max(upper (e - ε), lower (e + ε), 0).
"""

from dataclasses import dataclass, replace

import numpy as np

from nysadmm import _core
from nysadmm._data.kernels import Kernel
from nysadmm._engine.face import Face
from nysadmm._engine.model import Model, norm
from nysadmm._engine.problem import Certificate
from nysadmm._options import Options
from nysadmm._penalties.separable import Separable
from nysadmm._problems.svm.blocks import KernelBlocks
from nysadmm._problems.svm.columns import KernelColumns
from nysadmm._problems.svm.selection import Selection
from nysadmm._runtime import costs
from nysadmm._typing import EPSILON, Array, Index, Precision, Vector

_WORTH_FLOAT32 = 100 * costs.CALL


@dataclass(frozen=True)
class Balanced:
    """A separable term, on the hyperplane Σx = total."""

    box: Separable
    total: float

    def value(self, x: Vector) -> float:
        return self.box.value(x)

    def prox(self, v: Vector, step: float) -> Vector:
        box = self.box
        return _core.shrink_to_sum(v, step * box.l1, box.lower, box.upper, self.total)

    def face(self, x: Vector, heading: Vector) -> Face:
        return replace(self.box.face(x, heading), balanced=True)


class SvmProblem:
    """`margin` is how far beyond 1 a classifier may aim, if rounding keeps it from reaching 1."""

    def __init__(
        self,
        kernel: Kernel,
        targets: Vector,
        box: Separable,
        start: Vector,
        margin: float,
        options: Options,
        memory: int,
    ) -> None:
        self._kernel, self._targets, self._box = kernel, targets, box
        self._options, self._memory, self._margin = options, memory, margin
        self._aims = targets
        self._all = np.arange(len(targets))
        self._selection = Selection(
            len(targets), kernel.entry_work, bool(start.any()), options.seed
        )
        self.passes = 0
        costly = len(targets) ** 2 * kernel.entry_work > _WORTH_FLOAT32
        narrow = options.mixed_precision and costly and kernel.suits_float32()
        self._use(np.float32 if narrow else np.float64)
        if not kernel.is_psd:
            self._blocks.check_sample(np.flatnonzero(box.lower < box.upper))
        self.beta = start
        self._recompute(self._dtype)

    def _use(self, dtype: Precision) -> None:
        self._dtype = dtype
        kernel, memory = self._kernel, self._memory // 2
        self._columns = KernelColumns(kernel, len(self._all), dtype, memory)
        # Dividing by a smaller unit would make steps so long that the box is lost in rounding.
        unit = 1e-6 * (np.ptp(self._targets) or 1) / np.max(self._box.upper - self._box.lower)
        self._blocks = KernelBlocks(kernel, dtype, self._options, memory, unit)

    def _recompute(self, dtype: Precision) -> None:
        support = np.flatnonzero(self.beta)
        self._fitted = np.zeros(len(self._all))  # Kβ
        if dtype is self._dtype:
            self._add_product(support, self.beta[support])
        elif len(support):
            self._fitted = self._in_float64(support, self.beta[support])
        self._exact = dtype is np.float64 or len(support) == 0

    def _in_float64(self, support: Index, weights: Vector) -> Vector:
        """Kβ, exact in every row that counts towards the primal or the dual.

        A row whose float32 value clears the margin by more than its worst-case rounding error
        adds exactly nothing to either, and keeps that value.
        """
        kernel, box = self._kernel, self._box
        fitted, bound = self._columns.product_with_bound(support, weights)
        fitted[support], bound[support] = kernel.symmetric_product(support, weights), 0
        self.passes += 1
        while True:
            errors = self._targets - fitted - _best_intercept(self._targets - fitted, box)
            too_low = (box.upper > 0) & (errors + bound > box.l1)
            too_high = (box.lower < 0) & (errors - bound < -box.l1)
            rows = np.flatnonzero((too_low | too_high) & (bound > 0))
            if len(rows) == 0:
                return fitted
            fitted[rows], bound[rows] = kernel.product(rows, support, weights, np.float64), 0

    def _add_product(self, index: Index, weights: Vector) -> None:
        if len(index):
            self._fitted += self._columns.product(index, weights, ~self._box.resting(self.beta))
            self.passes += 1

    def certify(self, confirm: bool) -> Certificate:
        if confirm and not self._exact:
            self._recompute(np.float64)
        box, beta = self._box, self.beta
        if not np.isfinite(self._fitted).all():
            raise ValueError("the kernel overflows: scale A down, or lower C, gamma or degree")
        self.intercept = _best_intercept(self._targets - self._fitted, box)
        decisions = self._fitted + self.intercept
        errors = self._targets - decisions
        primal = 0.5 * float(beta @ decisions) + float(_slack(errors, box).sum())
        # A large C magnifies the rounding error of Kβ, so the gap takes that at its worst.
        noise = EPSILON * self._blocks.magnitude * norm(beta)
        shares = [_slack(e, box) - beta * e for e in (errors - noise, errors + noise)]
        excess = max(0.0, float(np.maximum(*shares).sum()) + box.value(beta))
        if primal <= 0:  # every target lies within the tube, or else rounding has taken over
            return Certificate(beta, primal, excess - primal, None, float(beta.any()), self._exact)
        gap = excess / primal
        return Certificate(beta, primal, excess - primal, gap, gap, self._exact)

    def model(self, renewing: bool) -> Model:
        box, beta = self._box, self.beta
        gradient = self._fitted + self.intercept - self._aims
        index, doubt = np.flatnonzero(box.lower < box.upper), 0.0
        if self._options.working_set:
            rising = -gradient - np.where(beta >= 0, box.l1, -box.l1)
            falling = gradient - np.where(beta <= 0, box.l1, -box.l1)
            rising[beta >= box.upper] = falling[beta <= box.lower] = -np.inf
            free = np.flatnonzero(~box.resting(beta))
            index = self._selection.choose(
                rising, falling, free, int(np.count_nonzero(beta)), self._blocks.capacity
            )
            doubt = 0.3 * self._selection.doubt
        hessian = self._blocks.build(index)
        index, unit = self._blocks.index, self._blocks.unit
        zeros = np.zeros(len(index))
        term = Separable(box.l1[index] / unit, zeros, box.lower[index], box.upper[index])
        h = Balanced(term, float(beta[index].sum() - beta.sum()))
        return Model(hessian, zeros, h, beta[index], gradient[index] / unit, doubt)

    def advance(self, z: Vector, search: bool) -> None:
        before, self.beta = self.beta, self.beta.copy()
        self.beta[self._blocks.index] = z
        self.beta = rebalanced(self.beta, self._box)
        moved = np.flatnonzero(self.beta != before)
        if self._dtype is np.float64 and np.count_nonzero(self.beta) <= 1.5 * len(moved):
            self._recompute(np.float64)
        elif len(moved):
            self._add_product(moved, (self.beta - before)[moved])
            self._exact = False

    def restore(self, x: Vector) -> None:
        self.beta = x
        self._recompute(np.float64)

    def sharpen(self, stuck: bool) -> None:
        self._aims = self._targets * (1 + self._margin)
        if self._dtype is np.float32:
            self._use(np.float64)
            self._recompute(np.float64)
            self.intercept = _best_intercept(self._targets - self._fitted, self._box)

    def kkt(self) -> tuple[float, float]:
        gradient = self._fitted + self.intercept - self._targets
        heading = Balanced(self._box, 0.0).prox(self.beta - gradient, 1.0)
        return norm(self.beta - heading), norm(gradient)

    def solution(self) -> tuple[Array, float]:
        return self.beta.copy(), self.intercept


def _slack(errors: Vector, box: Separable) -> Vector:
    return np.maximum(box.upper * (errors - box.l1), box.lower * (errors + box.l1)).clip(0)


def rebalanced(beta: Vector, box: Separable) -> Vector:
    """The nearest point with Σβ = 0 and the same zeros. Variables at a bound move last."""
    for movable in (~box.resting(beta), beta != 0):
        if abs(beta.sum()) > 1e-14 * np.abs(beta).sum():
            lower = np.where(movable, box.lower * (beta < 0), beta)
            upper = np.where(movable, box.upper * (beta > 0), beta)
            beta = _core.shrink_to_sum(beta, np.zeros(len(beta)), lower, upper, 0.0)
    return beta


def _best_intercept(residuals: Vector, box: Separable) -> float:
    """The primal is piecewise linear in it. Where a whole interval is optimal, take the middle."""
    kinks = np.concatenate([residuals - box.l1, residuals + box.l1])
    jumps = np.concatenate([box.upper, -box.lower])
    kinks, jumps = kinks[jumps > 0], jumps[jumps > 0]
    order = np.argsort(kinks)
    slopes = np.cumsum(jumps[order]) - box.upper.sum()
    flat = 1e-12 * min(box.upper.sum(), -box.lower.sum())
    ends = np.searchsorted(slopes, [-flat, flat]).clip(max=len(order) - 1)
    return float(kinks[order[ends]].mean())
