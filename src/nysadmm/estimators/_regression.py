"""Lasso and ElasticNet."""

from collections.abc import Iterator
from functools import wraps
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import MultiOutputMixin, RegressorMixin

from nysadmm import _core, losses, penalties
from nysadmm._api.linear import lower_bound
from nysadmm._api.series import Series, solve_together
from nysadmm._inputs import arrays, per_row
from nysadmm._inputs.data import is_dask_array
from nysadmm._options import Options
from nysadmm._problems.linear.problem import Start
from nysadmm._results import Result
from nysadmm._typing import Array, Vector
from nysadmm.estimators._base import MAX_ITER, as_ratio, iterations, report
from nysadmm.estimators._linear import LinearEstimator
from nysadmm.estimators._products import Sample
from nysadmm.estimators._vectors import computed, total


def mean_squared_errors(
    sample: Sample, coef: Array, intercept: Array, threads: int | None
) -> Array:
    """By model and target."""
    squares, weight = sample.total(_squared_errors, coef, intercept, threads)
    return squares / weight


def _squared_errors(by_model: Iterator[Array], y: Array, weights: Vector) -> tuple[Array, float]:
    return np.array([(scores.T - y) ** 2 @ weights for scores in by_model]), weights.sum()


def _columns(y: Any) -> Any:
    """The targets, a line for each."""
    if per_row.is_lazy(y):
        return [per_row.as_values("y", target) for target in (y.T if y.ndim == 2 else [y])]
    given = np.asarray(arrays.as_real("y", y), np.float64).reshape(len(y), -1)
    targets = np.empty(given.shape[::-1])
    _core.copy_columns(np.require(given, requirements="A"), np.arange(len(targets)), targets)
    arrays.check_finite("y", targets)
    return targets


def strengths_of(alphas: Any, l1_ratio: float, weight: float) -> list[tuple[float, float]]:
    totals = (np.asarray(alphas) * weight).tolist()
    return [(total * l1_ratio, total * (1 - l1_ratio)) for total in totals]


class Regressor(RegressorMixin, LinearEstimator):
    positive: bool

    def predict(self, X: Any) -> Array:
        return self._respond(X, np.asarray)

    @wraps(RegressorMixin.score)
    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        if not is_dask_array(X):
            return super().score(X, y, sample_weight)
        _, data = self._check_data(X, reset=False)
        y, weights = self._check_vectors(data, y, sample_weight, several=True)
        targets, coef = np.stack(_columns(y)), np.atleast_2d(self.coef_)
        if len(targets) != len(coef):
            raise ValueError(f"y must have {len(coef)} targets, as in fit, got {len(targets)}")
        (means,) = computed((targets * weights).sum(axis=1) / weights.sum())
        intercepts = np.array(np.broadcast_arrays(self.intercept_, means))
        left, variance = mean_squared_errors(
            Sample(data, targets, weights), np.array([coef, 0 * coef]), intercepts, self._threads
        )
        # As in r2_score, a constant target is explained either wholly or not at all.
        unexplained = np.divide(left, variance, out=np.sign(left), where=variance > 0)
        return float(1 - unexplained.mean()) if len(y) > 1 else np.nan

    def _unit_penalty(self) -> penalties.ElasticNet:
        return penalties.ElasticNet(1.0, 1.0, lower=lower_bound(self.positive))

    def _keep(self, results: list[Result], gaps: Vector, weight: float) -> None:
        """A single target has no axis of its own."""
        which = 0 if len(results) == 1 else slice(None)
        self.coef_ = np.array([result.x for result in results])[which]
        self.intercept_ = np.array([result.intercept for result in results])[which]
        self.n_iter_ = [iterations(result) for result in results][which]
        self.gap_ = gaps[which]
        self.dual_gap_ = (gaps * [result.objective for result in results])[which] / weight


class ElasticNet(MultiOutputMixin, Regressor):
    """Minimise ‖y - Xw‖² / 2n + alpha (l1_ratio ‖w‖₁ + ½ (1 - l1_ratio) ‖w‖²).

    As `sklearn.linear_model.ElasticNet`. `tol` bounds the relative duality gap, and `gap_` is the
    one reached. `precompute`, `copy_X` and `selection` have no effect.
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        precompute: Any = False,
        max_iter: int = MAX_ITER,
        copy_X: bool = True,
        tol: float = 1e-4,
        warm_start: bool = False,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        options: Options | None = None,
        standardize: bool = False,
    ) -> None:
        self.alpha, self.l1_ratio, self.positive = alpha, l1_ratio, positive
        self.fit_intercept, self.warm_start = fit_intercept, warm_start
        self.tol, self.max_iter, self.options = tol, max_iter, options
        self.standardize = standardize
        self.random_state = random_state
        self.precompute, self.copy_X, self.selection = precompute, copy_X, selection

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        alpha, ratio = arrays.as_number("alpha", self.alpha), as_ratio("l1_ratio", self.l1_ratio)
        _, data = self._check_data(X, reset=True)
        y, weights = self._check_vectors(data, y, sample_weight, several=True)
        targets, weight = _columns(y), total(weights)
        warm = arrays.as_flag("warm_start", self.warm_start) and hasattr(self, "coef_")
        earlier = np.atleast_2d(self.coef_) if warm else ()
        unit, strengths = self._unit_penalty(), strengths_of([alpha], ratio, weight)
        starts: list[Start | None] = [
            Start(np.array(x, np.float64)) for x in earlier if len(x) == data.shape[1]
        ]
        starts += [None] * (len(targets) - len(starts))
        with (run := self._run()).active():
            posed = self._posed(run, data, losses.Squared(targets[0]), weights)
            if alpha:
                posed.share(run, unit, len(targets), targets)
            several = [
                Series(run.sibling(), posed.for_target(k, target), unit, strengths, starts[k])
                for k, target in enumerate(targets)
            ]
            results = [result for (result,) in solve_together(several)]
        self._keep(results, report(results), weight)
        if y.ndim == 2:
            self.intercept_ = np.atleast_1d(self.intercept_)
        return self

    @property
    def sparse_coef_(self) -> Any:
        return sparse.csr_matrix(np.atleast_2d(self.coef_))


class Lasso(ElasticNet):
    """Minimise ‖y - Xw‖² / 2n + alpha ‖w‖₁. As `sklearn.linear_model.Lasso`; see `ElasticNet`."""

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        precompute: Any = False,
        copy_X: bool = True,
        max_iter: int = MAX_ITER,
        tol: float = 1e-4,
        warm_start: bool = False,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        options: Options | None = None,
        standardize: bool = False,
    ) -> None:
        super().__init__(
            alpha,
            l1_ratio=1.0,
            fit_intercept=fit_intercept,
            precompute=precompute,
            max_iter=max_iter,
            copy_X=copy_X,
            tol=tol,
            warm_start=warm_start,
            positive=positive,
            random_state=random_state,
            selection=selection,
            options=options,
            standardize=standardize,
        )
