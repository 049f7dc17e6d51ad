"""Losses for `nysadmm.solve`: sums over the rows of a convex function of eta = Ax + intercept."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from nysadmm import _core
from nysadmm._inputs import arrays
from nysadmm._typing import Array, Vector

__all__ = ["Huber", "Logistic", "Loss", "Multinomial", "Poisson", "Squared"]


class Loss(Protocol):
    """What `solve` needs of a loss. Each method maps a vector to a vector, row by row.

    A loss that is never negative may also define `conjugate(theta)`, the convex conjugate of
    each row's term (infinite outside its domain). Solves are then certified by a duality gap.
    """

    def value(self, eta: Vector) -> Vector:
        """Each row's term."""

    def gradient(self, eta: Vector) -> Vector:
        """Its first derivative."""

    def curvature(self, eta: Vector) -> Vector:
        """Its second derivative, or any positive stand-in for it."""


class Squared:
    """½ (eta - b)²"""

    def __init__(self, b: ArrayLike) -> None:
        self._b = arrays.as_vector("b", b)

    def value(self, eta: Vector) -> Vector:
        return 0.5 * (eta - self._b) ** 2

    def gradient(self, eta: Vector) -> Vector:
        return eta - self._b

    def curvature(self, eta: Vector) -> Vector:
        return np.ones(len(eta))

    def conjugate(self, theta: Vector) -> Vector:
        return theta * (0.5 * theta + self._b)


class Huber:
    """½ r² for |r| ≤ delta and delta (|r| - ½ delta) beyond, where r = eta - b."""

    def __init__(self, b: ArrayLike, delta: float = 1.0) -> None:
        self._b = arrays.as_vector("b", b)
        self._delta = arrays.as_number("delta", delta, above=0)

    def value(self, eta: Vector) -> Vector:
        return special.huber(self._delta, eta - self._b)

    def gradient(self, eta: Vector) -> Vector:
        return np.clip(eta - self._b, -self._delta, self._delta)

    def curvature(self, eta: Vector) -> Vector:
        return (np.abs(eta - self._b) <= self._delta).astype(np.float64)

    def conjugate(self, theta: Vector) -> Vector:
        return np.where(np.abs(theta) <= self._delta, theta * (0.5 * theta + self._b), np.inf)


class Logistic:
    """log(1 + exp(-y eta)), where y is +1 for the label in b that sorts last, and else -1."""

    def __init__(self, b: ArrayLike) -> None:
        _, self._b = arrays.as_signs("b", b)

    def value(self, eta: Vector) -> Vector:
        return _core.logistic_loss(np.ascontiguousarray(eta, np.float64), self._b)

    def gradient(self, eta: Vector) -> Vector:
        return _core.logistic_derivatives(np.ascontiguousarray(eta, np.float64), self._b)[0]

    def curvature(self, eta: Vector) -> Vector:
        return _core.logistic_derivatives(np.ascontiguousarray(eta, np.float64), self._b)[1]

    def conjugate(self, theta: Vector) -> Vector:
        miss = -self._b * theta
        return -special.entr(miss) - _entropy_of_rest(miss)


class Poisson:
    """Half the deviance of counts b with mean mu = exp(eta + offset): mu - b + b log(b / mu)."""

    def __init__(self, b: ArrayLike, offset: ArrayLike | None = None) -> None:
        self._b = arrays.as_vector("b", b)
        if self._b.min() < 0:
            raise ValueError("b must not be negative for a Poisson loss")
        self._offset: Any = 0.0
        if offset is not None:
            self._offset = arrays.as_vector("offset", offset, len(self._b))

    def value(self, eta: Vector) -> Vector:
        b = self._b
        return self.gradient(eta) + special.xlogy(b, b) - b * (eta + self._offset)

    def gradient(self, eta: Vector) -> Vector:
        return self.curvature(eta) - self._b

    def curvature(self, eta: Vector) -> Vector:
        return np.exp(eta + self._offset)

    def conjugate(self, theta: Vector) -> Vector:
        b = self._b
        return special.entr(b) - special.entr(b + theta) - theta * (1 + self._offset)


class Multinomial:
    """log Σₖ exp(etaₖ) - eta of the row's own class. x has one column for each sorted class.

    Here eta has shape (classes, rows), and `curvature` gives the probabilities p, from which each
    row's Hessian is diag(p) - ppᵀ.
    """

    def __init__(self, b: ArrayLike) -> None:
        classes, self._b = arrays.as_labels("b", b)
        self._n_classes = len(classes)
        self._own = (self._b, np.arange(len(self._b)))

    def value(self, eta: Array) -> Vector:
        rivals = eta - eta[self._own]
        rivals[self._own] = -np.inf
        return np.logaddexp(0, special.logsumexp(rivals, axis=0))

    def gradient(self, eta: Array) -> Array:
        theta = self.curvature(eta)
        theta[self._own] = 0
        theta[self._own] = -theta.sum(axis=0)  # p - 1, without the cancellation
        return theta

    def curvature(self, eta: Array) -> Array:
        return special.softmax(eta, axis=0)

    def conjugate(self, theta: Array) -> Vector:
        entropy = special.entr(theta)
        entropy[self._own] = _entropy_of_rest(-theta[self._own])
        return -entropy.sum(axis=0)


def _entropy_of_rest(q: Vector) -> Vector:
    """-(1 - q) log(1 - q), accurate for small q, and allowing q to round to just above 1."""
    capped = np.minimum(q, 1)
    return np.where(q <= 1 + 1e-15, -special.xlog1py(1 - capped, -capped), -np.inf)
