"""The problem min loss(Ax + intercept) + g(x) + penalty(x)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nysadmm._data.base import Data
from nysadmm._data.design import Design, require_finite
from nysadmm._engine.model import Model, norm
from nysadmm._engine.problem import Certificate
from nysadmm._options import Options
from nysadmm._penalties.layout import Layout
from nysadmm._penalties.separable import Separable
from nysadmm._penalties.term import Term
from nysadmm._problems.linear.binding import bind
from nysadmm._problems.linear.custom import Regularizer
from nysadmm._problems.linear.duality import Duality
from nysadmm._problems.linear.fit import Fit
from nysadmm._problems.linear.hessians import Hessians, Scaled
from nysadmm._problems.linear.line_search import HALVINGS, Trial, shortened, stretched
from nysadmm._problems.linear.linear_map import SeveralOutputs, SingleOutput
from nysadmm._problems.linear.working_set import WorkingSet
from nysadmm._runtime import costs
from nysadmm._runtime.memory import workspace
from nysadmm._typing import EPSILON, Array, Index, Vector

_FAINT = 1e3  # the largest correlation over l1
_ZERO_OPTIMUM = 1e-20  # relative to the loss of the null model


class LinearProblem:
    """Its point, working set and Hessian outlive a change of penalty, which is what a path uses."""

    def __init__(
        self, data: Data, fit: Fit, intercept: bool, options: Options, smooth: Any = None
    ) -> None:
        self.layout = layout = Layout(data.shape[1], int(intercept), fit.outputs)
        memory = workspace(options.memory, fit.outputs * data.shape[0] + layout.size)
        self._design = Design(data, fit.weights, intercept, memory // 3)
        self._map = (SingleOutput if fit.outputs == 1 else SeveralOutputs)(self._design, layout)
        self._fit, self._options = fit, options
        self._smooth = None if smooth is None else Regularizer(smooth, layout)
        self._hessians = Hessians(self._map, options, 2 * memory // 3)
        self._duality = Duality(self._map, fit, memory // 3)
        stride = int((4 * data.latency / (data.shape[0] * costs.MULTIPLY_ADD)) ** 0.5)
        self._working_set = WorkingSet(fit.quadratic and self._hessians.whole_is_cheap(), stride)
        self._damping = 1.0
        self._x = np.zeros(layout.size)
        self._settled = False  # whether eta and the gradient belong to x

    @property
    def passes(self) -> int:
        return self._design.data.passes

    def start_from(self, coefficients: Array, intercept: float | Vector) -> None:
        center = self._design.data.center
        shift = 0.0 if center is None else intercept + center @ coefficients
        self._x, self._settled = self.layout.flatten(coefficients, shift), False

    def set_penalty(self, penalty: Any) -> None:
        self._term = term = bind(penalty, self.layout)
        self._unpenalized = np.flatnonzero(term.unpenalized())
        free_columns = len(self._unpenalized) > self.layout.lead * self.layout.outputs
        if isinstance(term, Separable) and free_columns:
            # Nothing else would stop a column of pure rounding error from being fitted.
            idle = np.intersect1d(self._duality.constant_variables(), self._unpenalized)
            term.lower[idle] = term.upper[idle] = np.clip(0, term.lower[idle], term.upper[idle])
            self._unpenalized = np.setdiff1d(self._unpenalized, idle)
        conjugates = self._fit.has_conjugate and term.has_conjugate and self._smooth is None
        self._has_gap = conjugates and not (free_columns and term.absent())
        self._decrease = np.inf
        wide = self.layout.columns > np.count_nonzero(self._fit.weights)
        self._easing = np.inf if wide and term.has_conjugate and not term.ridge.any() else 1.0
        self._eased = term
        feasible = self._feasible(self._x)
        if not (self._settled and np.array_equal(feasible, self._x)):
            self.restore(feasible if self._settled else self._better_start(feasible))

    def _feasible(self, x: Vector) -> Vector:
        return self._term.prox(x, 0.0 if isinstance(self._term, Separable) else 1e-100)

    def _better_start(self, warm: Vector) -> Vector:
        """A warm start that is worse than a cold one may lie where the loss has no curvature."""
        cold = self._feasible(np.zeros(len(warm)))
        if np.array_equal(warm, cold):
            return cold
        first, second = (self._trial(*self._centred(x, self._predict(x))) for x in (warm, cold))
        return warm if first.value <= second.value else cold

    def restore(self, x: Vector) -> None:
        self._settle(x, self._predict(x))

    def _predict(self, x: Vector) -> Array:
        index = np.flatnonzero(x)
        return require_finite(self._map.predict(x[index], index))

    def _centred(self, x: Vector, eta: Array) -> tuple[Vector, Array]:
        """The same coefficients with their best intercept."""
        if self.layout.lead and self._fit.outputs == 1 and np.isfinite(self._fit.value(eta)):
            shift = self._fit.best_shift(eta)
            x, eta = x.copy(), eta + shift
            x[0] += shift
        return x, eta

    def _trial(self, x: Vector, eta: Array) -> Trial:
        return Trial(x, eta, self._fit.value(eta) + self._regularization(self._eased, x))

    def _settle(self, x: Vector, eta: Array) -> None:
        x, eta = self._centred(x, eta)
        self._x, self._eta, self._settled = x, eta, True
        self._loss = self._fit.value(eta)
        self._theta = self._fit.gradient(eta)
        self._correlation = self._map.correlate(self._theta)

    def _regularization(self, term: Term, x: Vector) -> float:
        value = term.value(x) + 0.5 * float((self._term.ridge * x) @ x)
        return value if self._smooth is None else value + self._smooth.value(x)

    def _regularized(self, correlation: Vector, x: Vector) -> Vector:
        gradient = correlation + self._term.ridge * x
        return gradient if self._smooth is None else gradient + self._smooth.gradient(x)

    def gradient(self) -> Vector:
        """Of all the smooth terms."""
        return self._regularized(self._correlation, self._x)

    def certify(self, confirm: bool) -> Certificate:
        x, term = self._x, self._term
        objective = self._loss + self._regularization(term, x)
        if not np.isfinite(objective):
            raise ValueError("the objective is not finite at the start: check the scale of b")
        negligible = _ZERO_OPTIMUM * abs(self._duality.null_model[0])
        no_optimum = (
            self._smooth is None and self._fit.falls_forever(self._eta) and term.free_ray(x)
        )
        if self._has_gap and objective > negligible and not no_optimum:
            gap, confirmed = self._gap(confirm)
            if gap is not None:
                return Certificate(
                    x, objective, objective, gap / objective, gap / objective, confirmed
                )
        residual = self._duality.residual(term, x, self._theta, self.gradient())
        # On an ill-conditioned problem a small residual alone proves little.
        decrease = (
            self._decrease / (max(abs(objective), negligible) or 1) if residual > 1e-14 else 0
        )
        error = max(residual, min(decrease, 1))
        return Certificate(x, objective, objective, None, error, no_optimum=no_optimum)

    def _gap(self, confirm: bool) -> tuple[float | None, bool]:
        theta, v, pinned = self._theta, -self._correlation, self._unpenalized
        if len(pinned):
            pinned = pinned[self._term.urgency(self._x, self._correlation)[pinned] > 0]
        confirmed = self._duality.is_balanced(theta, pinned)
        v[pinned] = 0
        if confirm and not confirmed:
            projected = self._duality.project(self._eta, theta, pinned, self._unpenalized)
            if projected is None:
                return None, True
            (theta, v), confirmed = projected, True
        return self._duality.gap(self._term, self._x, self._eta, self._loss, theta, v), confirmed

    def model(self, renewing: bool) -> Model:
        gradient, fit = self.gradient(), self._fit
        if self._easing > 1 and not renewing:
            self._ease(gradient)
        urgency = self._eased.urgency(self._x, gradient)
        if fit.quadratic and self.layout.lead and urgency[1:].max() > -np.inf:
            urgency[0] = -np.inf  # centring has made the intercept independent
        if self._options.working_set:
            index, doubt = self._working_set.choose(urgency), 0.3 * self._working_set.doubt
        else:
            index, doubt = np.flatnonzero(urgency > -np.inf), 0.0
        exact = fit.quadratic and self._smooth is None
        self._scaled, model = self._model_at(self._x, self._eta, gradient, index)
        model.doubt = doubt if exact and self._easing == 1 else max(doubt, 0.02)
        model.gap_order = 2 if self._has_gap and model.ridge.any() else 1
        return _Renewing(**vars(model), problem=self) if renewing and not exact else model

    def _ease(self, gradient: Vector) -> None:
        """With more columns than rows and a faint l1, the first model's solution would fit b
        with far too many columns, and shed them slowly. So l1 comes down in steps.
        """
        v = -gradient
        v[self._unpenalized] = 0
        pressure = 1 / max(min(self._term.dual_scales(v)), 1e-300)
        if self._easing == np.inf and not _FAINT < pressure < 1 / EPSILON:
            pressure = 0
        self._easing = max(1, min(self._easing, pressure / 10))
        self._eased = self._term.stronger(self._easing)

    def _model_at(
        self, x: Vector, eta: Array, gradient: Vector, index: Index, scale: Vector | None = None
    ) -> tuple[Scaled, Model]:
        ridge, extra = self._term.ridge, self._smooth and self._smooth.curvature(x)
        if isinstance(extra, np.ndarray):
            ridge, extra = ridge + extra, None
        curvature = self._fit.curvature(eta, self._damping)
        scaled = self._hessians.build(index, curvature, self._term, ridge, scale)
        index, scale = scaled.index, scaled.scale
        return scaled, Model(
            scaled.hessian if extra is None else self._hessians.plus(scaled, extra),
            ridge[index] * scale * scale,
            self._eased.restricted(index, scale),
            start=x[index] / scale,
            gradient=gradient[index] * scale,
        )

    def _embed(self, values: Vector) -> Vector:
        x = self._x.copy()
        x[self._scaled.index] = values
        return x

    def advance(self, z: Vector, search: bool) -> None:
        x = self._embed(self._term.unscaled(z, self._scaled.index, self._scaled.scale))
        start = Trial(self._x, self._eta, self._loss + self._regularization(self._eased, self._x))
        # Rounding in eta can hide the gain of a step that is needed to close the gap.
        noise = 1e-14 * (abs(start.value) + float(np.abs(self._theta * self._eta).sum()))
        length, end = 1.0, self._trial(x, self._predict(x))
        if search and not end.value <= start.value + noise:
            length, end = shortened(self._trial, start, end)
        elif search and not self._fit.quadratic:
            end = stretched(self._trial, start, end, self._feasible)
        self._damping = min(max(self._damping * (0.1 if length == 1 else 1 / length), 1e-9), 1)
        self._decrease = max(abs(start.value - end.value) - noise, 0)
        self._settle(end.x, end.eta)

    def sharpen(self) -> None:
        self._hessians.sharpen()

    def kkt(self) -> tuple[float, float]:
        violation = self._x - self._term.prox(self._x - self.gradient(), 1.0)
        return norm(violation), norm(self._theta.reshape(-1))

    def solution(self) -> tuple[Array, float | Vector]:
        coefficients, center = self.layout.coefficients(self._x), self._design.data.center
        intercept = np.zeros(self.layout.outputs)
        if center is not None:
            intercept = self._x[:: self.layout.width] - center @ coefficients
        return coefficients, float(intercept[0]) if len(intercept) == 1 else intercept


@dataclass(kw_only=True)
class _Renewing(Model):
    """The paper's linearised step: a new model at every x, guarded by backtracking."""

    problem: LinearProblem

    def move(
        self, x: Vector, step: Vector, gradient: Vector, anchor: Vector, rho: float
    ) -> tuple[Vector, Vector]:
        problem = self.problem
        index, scale = problem._scaled.index, problem._scaled.scale

        def augmented(point: Vector, eta: Array) -> float:
            full = problem._embed(point * scale)
            smooth = problem._fit.value(eta) + 0.5 * float((problem._term.ridge * full) @ full)
            smooth += 0.0 if problem._smooth is None else problem._smooth.value(full)
            return smooth + 0.5 * rho * norm(point - anchor) ** 2

        eta = problem._predict(problem._embed(x * scale))
        change = problem._map.predict(step * scale, index)
        before = augmented(x, eta)
        for _ in range(HALVINGS):
            if augmented(x + step, eta + change) <= before + 1e-12 * abs(before):
                break
            step, change = step / 2, change / 2
        x, eta = x + step, eta + change
        full = problem._embed(x * scale)
        whole = problem._regularized(problem._map.correlate(problem._fit.gradient(eta)), full)
        _, renewed = problem._model_at(full, eta, whole, index, scale)
        self.hessian, self.ridge = renewed.hessian, renewed.ridge
        return x, renewed.gradient
