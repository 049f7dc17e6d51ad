"""The duality gap of a linear problem, and the residual that stands in where there is none.

The primal is P(x) = f(Ax) + h(x), and the dual is D(θ) = -f*(θ) - h*(-Aᵀθ). With v = -Aᵀθ,

    P(x) - D(θ) = [f(Ax) + f*(θ) - θᵀAx] + [h(x) + h*(v) - vᵀx].

Neither bracket is negative, and summing them avoids the cancellation in P - D. θ is the gradient
of f, made orthogonal to the unpenalised columns and then scaled until h*(v) is finite.
"""

from functools import cached_property

import numpy as np

from nysadmm._engine.model import norm
from nysadmm._penalties.term import Term
from nysadmm._problems.linear.fit import Fit
from nysadmm._problems.linear.linear_map import SingleOutput
from nysadmm._typing import Array, Index, Vector

_ORTHOGONAL = 1e-12  # a cosine that rounding alone can explain
_UNDERFLOW = 1e-145


class Duality:
    def __init__(self, model: SingleOutput, fit: Fit, memory: int) -> None:
        self._map, self._fit, self._memory = model, fit, memory

    def gap(self, term: Term, x: Vector, eta: Array, loss: float, theta: Array, v: Vector) -> float:
        """P - D for the best multiple of θ."""
        involved = term.involved(x, v)
        term, x, v = term.restricted(involved), x[involved], v[involved]
        gaps = [
            self._fit.excess(eta, loss, s * theta) + term.excess(x, s * v)
            for s in term.dual_scales(v)
        ]
        return max(0.0, min((gap for gap in gaps if not np.isnan(gap)), default=np.inf))

    def is_balanced(self, theta: Array, pinned: Index) -> bool:
        """Whether only intercepts are pinned, and θ is orthogonal to them already."""
        layout = self._map.layout
        if len(pinned) and not (layout.lead and (pinned % layout.width == 0).all()):
            return False
        sums = np.abs(theta.sum(axis=-1))
        return not len(pinned) or bool((sums <= _ORTHOGONAL * np.abs(theta).sum(axis=-1)).all())

    def project(
        self, eta: Array, theta: Array, pinned: Index, unpenalized: Index
    ) -> tuple[Array, Vector] | None:
        """θ after a Newton step in the pinned variables, and its v. None if that cannot be had.

        The step is weighted by the curvature, which keeps a short one within the domain of f*.
        """
        if 32 * len(pinned) ** 2 > self._memory:
            return None
        curvature = self._fit.curvature(eta)
        gram = self._map.gram(curvature, pinned, 0, np.float64)
        scale = 1 / np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), np.inf))
        inverse = np.linalg.pinv(gram * scale * scale[:, None], 1e-14, hermitian=True)
        size = self._norm(theta)
        for _ in range(3):
            step = scale * (inverse @ (scale * self._map.correlate(theta, pinned)))
            theta = theta - curvature.apply(self._map.predict(step, pinned))
        v = -self._map.correlate(theta)
        negligible = np.abs(v) <= _ORTHOGONAL * size * self._column_norms
        if not negligible[pinned].all():
            return None
        v[unpenalized[negligible[unpenalized]]] = 0
        return theta, v

    def residual(self, term: Term, x: Vector, theta: Array, gradient: Vector) -> float:
        """The length of a proximal gradient step with unit columns, relative to that of θ at
        the null model. It does not change when A, b or a column is rescaled.
        """
        _, null_size, curvature = self.null_model
        index = np.arange(len(x))
        diagonal = term.shared_diagonal(index, self._column_norms**2 * curvature + term.ridge)
        scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
        step = x / scale - term.restricted(index, scale).prox(x / scale - gradient * scale, 1.0)
        length = norm(np.where(diagonal > 0, step, 0)) * curvature**0.5
        return length and length / (max(null_size, self._norm(theta)) or length)

    @cached_property
    def null_model(self) -> tuple[float, float, float]:
        """The loss, the norm of θ and the mean curvature where all coefficients are zero."""
        fit = self._fit
        eta = self._map.predict(np.zeros(0), np.zeros(0, np.intp))
        if self._map.layout.lead and fit.outputs == 1:
            eta = eta + fit.best_shift(eta)
        theta = fit.gradient(eta)
        if fit.outputs == 1 and 0 < np.abs(theta).max() < _UNDERFLOW:
            raise ValueError("b or sample_weight is so small that its squares underflow")
        curvature = fit.curvature(eta, 1.0).diagonal().sum() / (fit.outputs * fit.weights.sum())
        return fit.value(eta), self._norm(theta), float(curvature) or 1.0

    @cached_property
    def _column_norms(self) -> Vector:
        design, weights = self._map.design, self._fit.weights
        norms = np.sqrt(design.squares(weights))
        if not norms.all():
            probe = np.abs(design.rmatvec(weights * np.sin(np.arange(1, len(weights) + 1))))
            if ((norms == 0) & (probe > 0) & (probe < _UNDERFLOW * weights.sum())).any():
                raise ValueError("A has a column so small that its squares underflow")
        if design.lead:
            norms[design.constant_columns(norms**2, weights)] = 0
        return np.tile(norms, self._fit.outputs)

    def _norm(self, theta: Array) -> float:
        weights = self._fit.weights
        return norm((theta / np.sqrt(np.where(weights > 0, weights, 1))).reshape(-1))

    def constant_variables(self) -> Index:
        return np.flatnonzero(self._column_norms == 0)
