"""The penalty Σ l1 |x| + ½ ridge x² on a box."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from nysadmm import _core
from nysadmm._engine.face import Face
from nysadmm._inputs import arrays
from nysadmm._inputs.layout import Layout
from nysadmm._penalties.term import Term
from nysadmm._typing import EPSILON, Array, Index, Mask, Vector


@dataclass(frozen=True)
class Separable(Term):
    l1: Vector
    ridge: Vector
    lower: Vector
    upper: Vector

    def value(self, x: Vector) -> float:
        return float(self.l1 @ np.abs(x))

    def prox(self, v: Vector, step: float) -> Vector:
        return _core.shrink(v, step * self.l1, self.lower, self.upper)

    def feasible(self, x: Vector) -> Vector:
        return np.clip(x, self.lower, self.upper)

    def subgradient(self, x: Vector, v: Vector, step: float) -> Vector:
        slope = np.where(x == 0, np.clip(v, -self.l1, self.l1), np.copysign(self.l1, x))
        held = np.where(v > slope, x >= self.upper, x <= self.lower)
        return np.where(held, v, slope)

    def face(self, x: Vector, heading: Vector) -> Face:
        return Face(*_core.face(x, heading, self.l1, self.lower, self.upper), balanced=False)

    def best_shift(self, block: Array) -> Vector:
        """It is the median of the values, and of the minima of the quadratics between them."""
        (outputs, width), shift = block.shape, block.mean(axis=0)
        kinked = np.flatnonzero((self.l1[:width] > 0) & block.any(axis=0))
        l1, ridge = self.l1[kinked], self.ridge[kinked]
        tilts = np.linspace(-1, 1, outputs + 1)[:, None] * l1
        minima = np.nan_to_num(shift[kinked] + tilts / ridge, nan=0, posinf=np.inf, neginf=-np.inf)
        shift[kinked] = np.partition(np.vstack([block[:, kinked], minima]), outputs, 0)[outputs]
        lower, upper = self.lower[:width], self.upper[:width]
        return np.clip(shift, block.max(axis=0) - upper, block.min(axis=0) - lower)

    def resting(self, x: Vector) -> Mask:
        return (x <= self.lower) | (x >= self.upper) | ((x == 0) & (self.l1 > 0))

    def restricted(self, index: Index, scale: Vector | None = None) -> "Separable":
        l1, ridge, lower, upper = (v[index] for v in (self.l1, self.ridge, self.lower, self.upper))
        if scale is None:
            return Separable(l1, ridge, lower, upper)
        return Separable(l1 * scale, ridge * scale * scale, lower / scale, upper / scale)

    def support_expected(self, x: Vector) -> float:
        """A ridge shares a coefficient among similar columns, until each share of its pull is
        about l1.
        """
        return float(np.sum(self.ridge * np.abs(x) / self.l1, where=self.l1 > 0))

    def stronger(self, factor: float) -> "Separable":
        return replace(self, l1=factor * self.l1)

    def unscaled(self, z: Vector, index: Index, scale: Vector) -> Vector:
        lower, upper = self.lower[index], self.upper[index]
        inside = np.clip(z * scale, lower, upper)
        return np.where(z <= lower / scale, lower, np.where(z >= upper / scale, upper, inside))

    def urgency(self, x: Vector, gradient: Vector) -> Vector:
        return _core.urgency(x, gradient, self.l1, self.lower, self.upper)

    def involved(self, x: Vector, v: Vector) -> Index:
        return np.flatnonzero((x != 0) | (np.abs(v) > self.l1))

    def unpenalized(self) -> Mask:
        flat = (self.l1 == 0) & (self.ridge == 0)
        return flat & (np.isinf(self.lower) | np.isinf(self.upper)) if flat.any() else flat

    def absent(self) -> bool:
        free = (self.l1 == 0) & (self.ridge == 0) & np.isinf(self.lower) & np.isinf(self.upper)
        return bool((free | (self.lower == self.upper)).all())

    def free_ray(self, x: Vector) -> bool:
        limit = np.where(x > 0, self.upper, self.lower)
        return bool(((x == 0) | ((self.l1 == 0) & (self.ridge == 0) & np.isinf(limit))).all())

    def dual_scales(self, v: Vector) -> set[float]:
        limit = np.where(v > 0, self.upper, -self.lower)
        beyond = (np.abs(v) > self.l1) & (limit > 0)
        ratios = self.l1[beyond] / np.abs(v[beyond]) * (1 - 2 * EPSILON)
        binding = np.isinf(limit[beyond]) & (self.ridge[beyond] == 0)
        # The first keeps the conjugate finite. The second is better when the ridge is faint.
        return {float(ratios[binding].min(initial=1)), float(ratios.min(initial=1))}

    def excess(self, x: Vector, v: Vector) -> float:
        pull = v - np.clip(v, -self.l1, self.l1)
        best = np.clip(np.where(pull == 0, 0, pull / self.ridge), self.lower, self.upper)
        slope = v - 0.5 * self.ridge * (best + x)
        return float(slope @ (best - x) + self.l1 @ (np.abs(x) - np.abs(best)))


class ElasticNet:
    """Σ l1 |x| + ½ l2 x², subject to lower ≤ x ≤ upper. An infinite l1 leaves a column out."""

    def __init__(
        self,
        l1: ArrayLike,
        l2: ArrayLike,
        *,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
    ) -> None:
        self._l1 = arrays.as_per_column("l1", l1)
        self._l2 = arrays.as_per_column("l2", l2, finite=True)
        self._lower = arrays.as_per_column("lower", lower, signed=True)
        self._upper = arrays.as_per_column("upper", upper, signed=True)

    def _term_(self, layout: Layout) -> Separable:
        l1 = layout.flatten(arrays.spread("l1", self._l1, layout.columns))
        l2 = layout.flatten(arrays.spread("l2", self._l2, layout.columns))
        lower = layout.flatten(arrays.spread("lower", self._lower, layout.columns), -np.inf)
        upper = layout.flatten(arrays.spread("upper", self._upper, layout.columns), np.inf)
        if (lower > upper).any() or lower.max() == np.inf or upper.min() == -np.inf:
            raise ValueError("lower and upper leave no finite value between them")
        left_out = np.isinf(l1)
        if left_out.any():
            if (lower[left_out] > 0).any() or (upper[left_out] < 0).any():
                raise ValueError("l1 is infinite for a column whose bounds exclude zero")
            l1[left_out] = lower[left_out] = upper[left_out] = 0
        return Separable(l1, l2, lower, upper)


class L1(ElasticNet):
    """Σ l1 |x|, subject to lower ≤ x ≤ upper."""

    def __init__(
        self, l1: ArrayLike, *, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> None:
        super().__init__(l1, 0.0, lower=lower, upper=upper)


class Bounds(ElasticNet):
    """The constraint lower ≤ x ≤ upper. `Bounds(0)` is non-negativity."""

    def __init__(self, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> None:
        super().__init__(0.0, 0.0, lower=lower, upper=upper)
