"""MultiTaskElasticNet and MultiTaskLasso."""

from typing import Any, Self

import numpy as np
from sklearn.utils import Tags

from nysadmm import losses, penalties
from nysadmm._inputs import arrays
from nysadmm._options import Options
from nysadmm.estimators._base import MAX_ITER, absolute_gaps, as_ratio
from nysadmm.estimators._regression import ElasticNet, Regressor, strengths_of, targets_by_line
from nysadmm.estimators._vectors import total


class MultiTaskElasticNet(Regressor):
    """`ElasticNet` for several targets that share their features: the l1 term is the sum of each
    feature's norm over the targets. As `sklearn.linear_model.MultiTaskElasticNet`.
    """

    sparse_coef_ = ElasticNet.sparse_coef_

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        copy_X: bool = True,
        max_iter: int = MAX_ITER,
        tol: float = 1e-4,
        warm_start: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        options: Options | None = None,
        standardize: bool = False,
    ) -> None:
        self.alpha, self.l1_ratio = alpha, l1_ratio
        self.fit_intercept, self.warm_start = fit_intercept, warm_start
        self.tol, self.max_iter, self.options = tol, max_iter, options
        self.standardize, self.random_state = standardize, random_state
        self.copy_X, self.selection = copy_X, selection

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output, tags.target_tags.single_output = True, False
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        alpha, ratio = arrays.as_number("alpha", self.alpha), as_ratio("l1_ratio", self.l1_ratio)
        _, data = self._check_data(X, reset=True)
        y, weights = self._check_vectors(data, y, sample_weight, several=True)
        if y.ndim == 1:
            raise ValueError("y must have a column for each target: for one, use ElasticNet")
        ((l1, l2),) = strengths_of([alpha], ratio, weight := total(weights))
        penalty = penalties.GroupLasso(l1, np.arange(data.shape[1]), l2=l2)
        loss = losses.Squared(np.stack(targets_by_line(y)).T)
        self._keep_one(result := self._solve(data, loss, penalty, weights))
        self.coef_, self.intercept_ = np.atleast_2d(self.coef_), np.atleast_1d(self.intercept_)
        self.dual_gap_ = absolute_gaps([result], self.tol)[0] / weight
        return self


class MultiTaskLasso(MultiTaskElasticNet):
    """`MultiTaskElasticNet` without the ridge. As `sklearn.linear_model.MultiTaskLasso`."""

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        copy_X: bool = True,
        max_iter: int = MAX_ITER,
        tol: float = 1e-4,
        warm_start: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        options: Options | None = None,
        standardize: bool = False,
    ) -> None:
        super().__init__(
            alpha,
            l1_ratio=1.0,
            fit_intercept=fit_intercept,
            copy_X=copy_X,
            max_iter=max_iter,
            tol=tol,
            warm_start=warm_start,
            random_state=random_state,
            selection=selection,
            options=options,
            standardize=standardize,
        )
