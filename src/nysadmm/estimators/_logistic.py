"""LogisticRegression."""

from collections.abc import Callable, Iterable
from functools import partial, wraps
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from nysadmm import losses, penalties
from nysadmm._api.running import Run
from nysadmm._api.series import Series
from nysadmm._data.base import Data
from nysadmm._inputs import arrays
from nysadmm._inputs.data import is_dask_array
from nysadmm._options import Options
from nysadmm._problems.linear.problem import Start
from nysadmm._results import Result
from nysadmm._typing import Array
from nysadmm.estimators import _responses
from nysadmm.estimators._base import (
    MAX_ITER,
    as_inverse_strength,
    as_ratio,
    encode_classes,
    iterations,
    report,
)
from nysadmm.estimators._linear import LinearEstimator
from nysadmm.estimators._metric import Metric
from nysadmm.estimators._products import Sample
from nysadmm.estimators._scoring import evaluate
from nysadmm.estimators._vectors import by_class, class_totals, total

_IMPOSSIBLE = -50.0  # the intercept of a class without rows, whose optimum is minus infinity
_NEGLIGIBLE = 1e-100  # a share of the weight that changes no sum


class Fitted(NamedTuple):
    """For each C: coefficients by class and feature, intercepts by class, and the solve, if
    one was needed.
    """

    coef: Array
    intercept: Array
    results: list[Result]

    def iterations(self) -> list[int]:
        return [iterations(result) for result in self.results] or [0] * len(self.coef)

    def report_gap(self) -> np.float64:
        """Warn if a solve failed. Return the gap of the last."""
        return report(self.results)[-1] if self.results else np.float64("nan")


class Classifier(ClassifierMixin, LinearEstimator):
    class_weight: Any

    def decision_function(self, X: Any) -> Array:
        return self._respond(X, _responses.decisions)

    def predict(self, X: Any) -> Array:
        check_is_fitted(self)
        return self._respond(X, partial(_responses.labels, self.classes_))

    def predict_proba(self, X: Any) -> Array:
        return self._respond(X, _responses.probabilities)

    def predict_log_proba(self, X: Any) -> Array:
        return self._respond(X, _responses.log_probabilities)

    @wraps(ClassifierMixin.score)
    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        if is_dask_array(X):
            return self._score_by("accuracy", X, y, sample_weight)
        return super().score(X, y, sample_weight)

    def _score_by(self, scoring: Any, X: Any, y: Any, sample_weight: Any) -> float:
        _, data = self._check_data(X, reset=False)
        y, weights = self._check_vectors(data, y, sample_weight)
        sample = Sample(data, y, None if sample_weight is None else weights)
        model = self.coef_[None], self.intercept_[None]
        return float(evaluate(Metric(scoring, self.classes_), sample, *model, self._threads)[0])

    def _encode(self, y: Any, sample_weight: Any) -> tuple[Any, Any]:
        """Set `classes_`. Return each row's class, and its weight with that of its class."""
        self.classes_, codes, class_weights = encode_classes(y, self.class_weight, sample_weight)
        weights = sample_weight * by_class(class_weights, codes)
        if not total(weights):
            raise ValueError("class_weight is zero for all the rows that have a sample_weight")
        return codes, weights

    def _path(
        self,
        run: Run,
        data: Data,
        codes: Any,
        weights: Any,
        Cs: Iterable[float],
        ratio: float,
        start: Start | None = None,
        on_point: Callable[[], object] | None = None,
    ) -> Fitted:
        """An intercept gives a class without weight no probability, which needs no solve."""
        Cs = list(Cs)
        steps = [(ratio / C, (1 - ratio) / C) for C in Cs]
        totals = class_totals(codes, weights, len(self.classes_))
        if not (totals.all() or arrays.as_flag("fit_intercept", self.fit_intercept)):
            # Then such a class has finite coefficients, and the solver wants it to have weight.
            traces = np.where(totals > 0, 0, _NEGLIGIBLE * totals.sum())
            weights, totals = weights + by_class(traces, codes), totals + traces
        binary, present = len(totals) == 2, np.flatnonzero(totals)
        coef = np.zeros((len(steps), len(self.classes_), data.shape[1]))
        intercept = np.full(coef.shape[:2], _IMPOSSIBLE)
        intercept[:, present], results = 0, []
        if len(present) > 1:
            labels = np.where(weights > 0, codes, present[0])
            loss = (losses.Logistic if binary else losses.Multinomial)(labels)
            if start is not None:
                x, shifts = start.x, np.asarray(start.intercept)
                start = Start(x[0], shifts[0]) if binary else Start(x.T, shifts)
            with run.active():
                posed = self._posed(run, data, loss, weights)
                start = start if start and start.x.shape == posed.layout.shape else None
                unit = penalties.ElasticNet(1.0, 1.0)
                results = Series(run, posed, unit, steps, start, on_point, whole=True).solve()
            for k, result in enumerate(results):
                where = k, 1 if binary else present
                coef[where], intercept[where] = result.x.T, result.intercept
                if not binary:
                    # The loss leaves a common shift free. scikit-learn's is zero.
                    intercept[where] -= intercept[where].mean()
                    coef[where] -= 0 if Cs[k] < np.inf else coef[where].mean(axis=0)
        if binary:
            return Fitted(coef[:, 1:], np.diff(intercept), results)
        return Fitted(coef, intercept, results)


class LogisticRegression(Classifier):
    """Minimise C Σ log loss + l1_ratio ‖w‖₁ + ½ (1 - l1_ratio) ‖w‖², multinomial for several
    classes.

    As `sklearn.linear_model.LogisticRegression`. `tol` bounds the relative duality gap, and `gap_`
    is the one reached. `solver`, `dual` and `intercept_scaling` have no effect.
    """

    def __init__(
        self,
        *,
        C: float = 1.0,
        l1_ratio: float = 0.0,
        dual: bool = False,
        tol: float = 1e-4,
        fit_intercept: bool = True,
        intercept_scaling: float = 1,
        class_weight: Any = None,
        random_state: Any = None,
        solver: str = "lbfgs",
        max_iter: int = MAX_ITER,
        verbose: int = 0,
        warm_start: bool = False,
        options: Options | None = None,
        standardize: bool = False,
    ) -> None:
        self.C, self.l1_ratio, self.class_weight = C, l1_ratio, class_weight
        self.fit_intercept, self.warm_start = fit_intercept, warm_start
        self.tol, self.max_iter, self.options = tol, max_iter, options
        self.standardize = standardize
        self.verbose, self.random_state = verbose, random_state
        self.solver, self.dual, self.intercept_scaling = solver, dual, intercept_scaling

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        C, ratio = as_inverse_strength("C", self.C), as_ratio("l1_ratio", self.l1_ratio)
        _, data = self._check_data(X, reset=True)
        codes, weights = self._encode(*self._check_vectors(data, y, sample_weight))
        warm = arrays.as_flag("warm_start", self.warm_start) and hasattr(self, "coef_")
        start = Start(self.coef_, self.intercept_) if warm else None
        path = self._path(self._run(), data, codes, weights, [C], ratio, start)
        self.coef_, self.intercept_ = path.coef[0], path.intercept[0]
        self.gap_, self.n_iter_ = path.report_gap(), np.array(path.iterations())
        return self
