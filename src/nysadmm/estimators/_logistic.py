"""LogisticRegression."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special
from sklearn.base import ClassifierMixin

from nysadmm import losses, penalties
from nysadmm._api.running import Run
from nysadmm._data.base import Data
from nysadmm._inputs import arrays
from nysadmm._options import Options
from nysadmm._results import Result
from nysadmm._typing import Array, Vector
from nysadmm.estimators._base import (
    MAX_ITER,
    as_inverse_strength,
    as_ratio,
    encode_classes,
    iterations,
    report,
)
from nysadmm.estimators._linear import LinearEstimator

_IMPOSSIBLE = -50.0  # the intercept of a class without rows, whose optimum is minus infinity


class Fitted(NamedTuple):
    """For each C: coefficients by class and feature, intercepts by class, and the solve."""

    coef: Array
    intercept: Array
    results: list[Result]


class Classifier(ClassifierMixin, LinearEstimator):
    class_weight: Any

    def decision_function(self, X: Any) -> Array:
        scores = self._scores(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Any) -> Array:
        scores = self._logits(X)
        return self.classes_[scores.argmax(axis=1)]

    def predict_proba(self, X: Any) -> Array:
        return special.softmax(self._logits(X), axis=1)

    def predict_log_proba(self, X: Any) -> Array:
        return special.log_softmax(self._logits(X), axis=1)

    def _logits(self, X: Any) -> Array:
        scores = self._scores(X)
        return np.hstack([np.zeros_like(scores), scores]) if scores.shape[1] == 1 else scores

    def _encode(self, y: Array, sample_weight: Vector) -> tuple[Array, Vector]:
        """Set `classes_`. Return each row's class, and its weight with that of its class."""
        self.classes_, codes, class_weights = encode_classes(y, self.class_weight, sample_weight)
        weights = sample_weight * class_weights[codes]
        arrays.check_classes_have_weight(codes, weights)
        return codes, weights

    def _path(
        self,
        run: Run,
        data: Data,
        codes: Array,
        weights: Vector,
        Cs: Iterable[float],
        ratio: float,
        start: tuple[Array, Vector] | None = None,
        on_point: Callable[[], object] | None = None,
    ) -> Fitted:
        """Fit the classes that have weight. The others get no probability."""
        Cs = list(Cs)
        steps = [penalties.ElasticNet(ratio / C, (1 - ratio) / C) for C in Cs]
        binary, present = len(self.classes_) == 2, np.unique(codes[weights > 0])
        coef = np.zeros((len(steps), len(self.classes_), data.shape[1]))
        intercept = np.full(coef.shape[:2], _IMPOSSIBLE)
        intercept[:, present], results = 0, []
        if len(present) > 1:
            labels = np.where(weights > 0, codes, present[0])
            loss = (losses.Logistic if binary else losses.Multinomial)(labels)
            if start is not None:
                start = (start[0][0], start[1][0]) if binary else (start[0].T, start[1])
            results = self._solve(run, data, loss, weights, steps, start, on_point)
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
    ) -> None:
        self.C, self.l1_ratio, self.class_weight = C, l1_ratio, class_weight
        self.fit_intercept, self.warm_start = fit_intercept, warm_start
        self.tol, self.max_iter, self.options = tol, max_iter, options
        self.verbose, self.random_state = verbose, random_state
        self.solver, self.dual, self.intercept_scaling = solver, dual, intercept_scaling

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        C, ratio = as_inverse_strength("C", self.C), as_ratio("l1_ratio", self.l1_ratio)
        _, data = self._check_data(X, reset=True)
        y = self._check_targets(y, data.shape[0])
        codes, weights = self._encode(y, arrays.as_weights(sample_weight, len(y)))
        warm = arrays.as_flag("warm_start", self.warm_start) and hasattr(self, "coef_")
        start = (self.coef_, self.intercept_) if warm else None
        coef, intercept, results = self._path(self._run(), data, codes, weights, [C], ratio, start)
        self.coef_, self.intercept_ = coef[0], intercept[0]
        self.gap_, self.n_iter_ = report(results)[0], np.array([iterations(results[0])])
        return self
