"""PoissonRegressor, GammaRegressor and TweedieRegressor."""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import d2_tweedie_score
from sklearn.utils import Tags

from nysadmm import losses, penalties
from nysadmm._inputs import arrays, per_row
from nysadmm._options import Options
from nysadmm._typing import Array
from nysadmm.estimators._base import MAX_ITER, as_choice, as_ratio
from nysadmm.estimators._linear import LinearEstimator
from nysadmm.estimators._regression import strengths_of
from nysadmm.estimators._vectors import total


class _Family(RegressorMixin, LinearEstimator):
    power: float
    link = "auto"

    def __init__(
        self,
        *,
        alpha: float = 1.0,
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        solver: str = "lbfgs",
        max_iter: int = MAX_ITER,
        tol: float = 1e-4,
        warm_start: bool = False,
        verbose: int = 0,
        options: Options | None = None,
        standardize: bool = False,
    ) -> None:
        self.alpha, self.l1_ratio = alpha, l1_ratio
        self.fit_intercept, self.warm_start = fit_intercept, warm_start
        self.tol, self.max_iter, self.options = tol, max_iter, options
        self.standardize, self.solver, self.verbose = standardize, solver, verbose

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.power != 0
        return tags

    def _loss(self, y: Any) -> Any:
        power = arrays.as_number("power", self.power, least=-np.inf)
        link = as_choice("link", self.link, "auto", "identity", "log")
        if power == 0 and link != "log":
            return losses.Squared(y)
        if not 1 <= power <= 2 or link == "identity":
            raise ValueError(
                "power must be 0 with the identity link, or from 1 to 2 with the log link, where "
                f"the loss is convex on all numbers; got power={power:g} and link={link!r}"
            )
        try:
            return losses.Poisson(y) if power == 1 else losses.Tweedie(y, power)
        except ValueError as error:
            raise ValueError(f"y is out of the valid range: {error}") from None

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        alpha, ratio = arrays.as_number("alpha", self.alpha), as_ratio("l1_ratio", self.l1_ratio)
        _, data = self._check_data(X, reset=True)
        y, weights = self._check_vectors(data, y, sample_weight)
        (strengths,) = strengths_of([alpha], ratio, total(weights))
        loss = self._loss(per_row.as_values("y", y))
        self._keep_one(self._solve(data, loss, penalties.ElasticNet(*strengths), weights))
        return self

    def predict(self, X: Any) -> Array:
        """The mean."""
        return self._respond(X, np.exp if self.power else np.asarray)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """D², the share of the deviance that the model explains."""
        means = np.asarray(self.predict(X))
        return float(d2_tweedie_score(y, means, sample_weight=sample_weight, power=self.power))


class PoissonRegressor(_Family):
    """Minimise half the mean deviance + alpha (l1_ratio ‖w‖₁ + ½ (1 - l1_ratio) ‖w‖²).

    As `sklearn.linear_model.PoissonRegressor`, which has no `l1_ratio`. `solver` has no effect.
    """

    power = 1.0


class GammaRegressor(_Family):
    """As `sklearn.linear_model.GammaRegressor`. See `PoissonRegressor`."""

    power = 2.0


class TweedieRegressor(_Family):
    """As `sklearn.linear_model.TweedieRegressor`, for a power of 0 or from 1 to 2. See
    `PoissonRegressor`.
    """

    def __init__(
        self,
        *,
        power: float = 0.0,
        alpha: float = 1.0,
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        link: str = "auto",
        solver: str = "lbfgs",
        max_iter: int = MAX_ITER,
        tol: float = 1e-4,
        warm_start: bool = False,
        verbose: int = 0,
        options: Options | None = None,
        standardize: bool = False,
    ) -> None:
        super().__init__(
            alpha=alpha,
            l1_ratio=l1_ratio,
            fit_intercept=fit_intercept,
            solver=solver,
            max_iter=max_iter,
            tol=tol,
            warm_start=warm_start,
            verbose=verbose,
            options=options,
            standardize=standardize,
        )
        self.power, self.link = power, link
