"""A loss with its sample weights, and what the solver knows about the built-in ones."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nysadmm import losses
from nysadmm._inputs.arrays import check_classes_have_weight
from nysadmm._typing import EPSILON, Array, Vector

_BUILT_IN = (losses.Squared, losses.Huber, losses.Logistic, losses.Poisson, losses.Multinomial)


@dataclass(frozen=True)
class Curvature:
    """The Hessian in eta: diag(weights), less a term of rank one per row if classes interact."""

    weights: Array
    probabilities: Array | None = None

    def apply(self, change: Array) -> Array:
        if self.probabilities is not None:
            change = change - (self.probabilities * change).sum(axis=-2, keepdims=True)
        return self.weights * change

    def diagonal(self) -> Array:
        p = self.probabilities
        return self.weights if p is None else self.weights * np.maximum(1 - p, EPSILON)

    def distance(self, other: "Curvature") -> float:
        """How far it has moved, relative to its size."""
        if other is self:
            return 0.0
        mine, theirs = self.diagonal(), other.diagonal()
        return float(np.abs(mine - theirs).sum() / (min(mine.sum(), theirs.sum()) or 1e-300))


class Fit:
    """Σ weight · loss(eta)"""

    def __init__(self, loss: Any, weights: Vector) -> None:
        self._loss, self.weights = loss, weights
        self._kind = type(loss)  # a subclass may have changed anything, so it gets no shortcuts
        self.quadratic = self._kind is losses.Squared
        self.outputs = loss._n_classes if isinstance(loss, losses.Multinomial) else 1
        self.has_conjugate = hasattr(loss, "conjugate")
        self._dropped = None if weights.all() else weights == 0
        self._constant_curvature = Curvature(weights)
        for method in ("value", "gradient", "curvature"):
            if not callable(getattr(loss, method, None)):
                raise TypeError(f"loss must have a method `{method}`, got {loss!r}")
        if isinstance(loss, _BUILT_IN) and len(loss._b) != len(weights):
            raise ValueError(
                f"b must have one entry for each row of A ({len(weights)}), got {len(loss._b)}"
            )
        if self._kind in (losses.Logistic, losses.Multinomial):
            check_classes_have_weight(loss._b, weights, max(self.outputs, 2))

    def _weigh(self, rows: Array) -> Array:
        # A row without weight is absent, even if its loss is infinite.
        return self.weights * (rows if self._dropped is None else np.where(self._dropped, 0, rows))

    def _call(self, method: str, argument: Array) -> Array:
        if self._kind in _BUILT_IN:
            return getattr(self._loss, method)(argument)
        result = np.asarray(getattr(self._loss, method)(argument.copy()), np.float64)
        if result.shape[-1:] != self.weights.shape:
            raise ValueError(
                f"loss.{method} must return one value for each row of A ({len(self.weights)}), "
                f"got shape {result.shape}"
            )
        return result

    def value(self, eta: Array) -> float:
        return float(self._weigh(self._call("value", eta)).sum())

    def gradient(self, eta: Array) -> Array:
        theta = self._weigh(self._call("gradient", eta))
        if not np.isfinite(theta).all():
            raise ValueError("the gradient of the loss is not finite: check the scale of A and b")
        return theta

    def curvature(self, eta: Array, damping: float = 0) -> Curvature:
        """`damping`, up to 1, lends curvature to the rows where the loss is flat."""
        if self.quadratic:
            return self._constant_curvature
        second = self._call("curvature", eta)
        if self.outputs > 1:
            return Curvature(self._weigh(second), second)
        if self._kind is losses.Huber:
            secant = self._loss._delta / np.maximum(np.abs(eta - self._loss._b), self._loss._delta)
            second = np.maximum(second, damping * secant)
        elif self._kind not in _BUILT_IN:
            if not (np.isfinite(second).all() and second.min() >= 0):
                raise ValueError("loss.curvature must be finite and not negative")
            second = np.where(second > 0, second, damping * (second.mean() or 1))
        return Curvature(self._weigh(second))

    def excess(self, eta: Array, value: float, theta: Array) -> float:
        """The loss's share of the duality gap: f(eta) + f*(theta) - thetaᵀeta."""
        per_unit = theta / (self.weights if self._dropped is None else self.weights + self._dropped)
        if self.quadratic:
            return 0.5 * float(self.weights @ (per_unit - self._loss.gradient(eta)) ** 2)
        if self._kind is losses.Huber:
            edge = self._loss._delta  # dividing by the weight may have rounded past it
            per_unit = np.where(np.abs(per_unit) > edge, per_unit * (1 - 2 * EPSILON), per_unit)
        conjugate = float(self._weigh(self._call("conjugate", per_unit)).sum())
        return value + conjugate - float(np.vdot(theta, eta))

    def falls_forever(self, eta: Array) -> bool:
        """Whether multiples of eta take the loss towards an infimum that it never reaches."""
        if self._kind not in _BUILT_IN:
            return False
        kept, b = self.weights > 0, self._loss._b
        if self._kind is losses.Logistic:
            return bool((b * eta > 0)[kept].all())
        if self._kind is losses.Multinomial:
            rivals = (eta >= eta[self._loss._own]).sum(axis=0) - 1
            return not rivals[kept].any()
        return self._kind is losses.Poisson and not b[kept].any() and bool((eta < 0)[kept].all())

    def best_shift(self, eta: Vector) -> float:
        """The constant to add to eta that minimises the loss, by Newton's method in a bracket."""
        shift, low, high, reach = 0.0, -np.inf, np.inf, 1.0
        for _ in range(3 if self.quadratic else 100):
            theta = self.gradient(eta + shift)
            slope = float(theta.sum())
            if abs(slope) <= 1e-14 * np.abs(theta).sum():
                break
            low, high = (low, shift) if slope > 0 else (shift, high)
            curvature = float(self.curvature(eta + shift).weights.sum())
            step = -slope / max(curvature, 1e-300)
            if not self.quadratic and abs(step) > reach:
                step, reach = np.copysign(reach, step), 4 * reach
            if shift + step == shift:
                break
            shift = shift + step if low < shift + step < high else 0.5 * (low + high)
        return float(shift)
