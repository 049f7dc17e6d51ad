"""A user's own penalty and smooth regulariser, adapted to the flat vector of variables."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from nysadmm._inputs.arrays import require_methods
from nysadmm._inputs.layout import Layout
from nysadmm._penalties.separable import L1
from nysadmm._penalties.term import Term
from nysadmm._typing import Array, Index, Vector


def as_term(penalty: Any, layout: Layout) -> Term:
    penalty = L1(0.0) if penalty is None else penalty
    return penalty._term_(layout) if hasattr(penalty, "_term_") else CustomPenalty(penalty, layout)


def _checked(name: str, result: Any, shape: tuple[int, ...]) -> Array:
    array = np.asarray(result, np.float64)
    if array.shape != shape:
        raise ValueError(f"{name} must return shape {shape}, got {array.shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} returned NaN or infinity")
    return array


class CustomPenalty(Term):
    """Known only by its prox, which may tie any coefficients together. So they are all in
    every working set, and share one scale.
    """

    has_conjugate = False

    def __init__(
        self, penalty: Any, layout: Layout, index: Index | None = None, scale: Vector | None = None
    ) -> None:
        require_methods("penalty", penalty, "value", "prox")
        self._penalty, self._layout = penalty, layout
        self._index = np.arange(layout.size) if index is None else index
        self._is_coefficient = ~layout.intercepts()[self._index]
        self._scale = 1.0 if scale is None else float(scale[self._is_coefficient][0])
        self.ridge = np.zeros(len(self._index))

    def _coefficients(self, x: Vector) -> Array:
        flat = np.zeros(self._layout.size)
        flat[self._index] = x * self._scale
        return self._layout.coefficients(flat)

    def value(self, x: Vector) -> float:
        return float(self._penalty.value(self._coefficients(x)))

    def prox(self, v: Vector, step: float) -> Vector:
        given = self._coefficients(v)
        result = self._penalty.prox(given, step * self._scale**2)
        flat = self._layout.flatten(_checked("penalty.prox", result, given.shape))
        return np.where(self._is_coefficient, flat[self._index] / self._scale, v)

    def feasible(self, x: Vector) -> Vector:
        return self.prox(x, 1e-100)

    def urgency(self, x: Vector, gradient: Vector) -> Vector:
        return np.full(len(x), np.inf)

    def restricted(self, index: Index, scale: Vector) -> "CustomPenalty":
        return CustomPenalty(self._penalty, self._layout, index, scale)

    def shared_diagonal(self, index: Index, diagonal: Vector) -> Vector:
        tied = self._is_coefficient[index]
        if not tied.any():
            return diagonal
        # A power of 4 makes scaling exact, so a point that the prox made feasible stays so.
        mean = 4.0 ** np.round(np.log2(diagonal[tied].mean() or 1) / 2)
        return np.where(tied, mean, diagonal)


class Regularizer:
    """The paper's g."""

    def __init__(self, smooth: Any, layout: Layout) -> None:
        require_methods("smooth", smooth, "value", "gradient", "curvature")
        if layout.outputs > 1:
            raise ValueError("smooth cannot be combined with a multinomial loss")
        self._smooth, self._layout = smooth, layout

    def value(self, x: Vector) -> float:
        return float(self._smooth.value(self._layout.coefficients(x)))

    def gradient(self, x: Vector) -> Vector:
        given = self._layout.coefficients(x)
        result = self._smooth.gradient(given)
        return self._layout.flatten(_checked("smooth.gradient", result, given.shape))

    def curvature(self, x: Vector) -> Vector | LinearOperator:
        """The Hessian in all the variables: its diagonal, or an operator."""
        layout = self._layout
        given = layout.coefficients(x)
        hessian = self._smooth.curvature(given)
        if not (sparse.issparse(hessian) or isinstance(hessian, LinearOperator)):
            hessian = np.asarray(hessian, np.float64)
        if hessian.ndim < 2:
            diagonal = np.full(given.shape, hessian) if hessian.ndim == 0 else hessian
            if _checked("smooth.curvature", diagonal, given.shape).min() < 0:
                raise ValueError("smooth.curvature must not be negative")
            return layout.flatten(diagonal)
        if hessian.shape != 2 * given.shape:
            raise ValueError(
                f"smooth.curvature must return shape {2 * given.shape}, got {hessian.shape}"
            )
        skip_intercept = aslinearoperator(sparse.eye(len(given), layout.size, layout.lead))
        return skip_intercept.T @ aslinearoperator(hessian) @ skip_intercept
