"""What the adapters share."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from bench.everyday.problem import Linear, linear
from bench.problem import Problem

MANY = 10**7  # iterations


def answer(p: Problem, model: Any) -> Any:
    return linear(model) if p.intercept else linear(model).x


def with_intercept(p: Problem, x: np.ndarray, intercept: Any) -> Any:
    return Linear(x, intercept) if p.intercept else x


def alpha(p: Problem) -> float:
    """The strength for a solver that averages the loss over the rows."""
    return (p.l1 + p.l2) / len(p.b)


def l1_ratio(p: Problem) -> float:
    return p.l1 / (p.l1 + p.l2) if p.l2 else 1.0


def regression(module: Any, p: Problem, tol: float, **more: Any) -> Any:
    """For any module with scikit-learn's `Lasso` and `ElasticNet`."""
    more.update(alpha=alpha(p), tol=tol, fit_intercept=p.intercept)
    model = module.ElasticNet(l1_ratio=l1_ratio(p), **more) if p.l2 else module.Lasso(**more)
    return answer(p, model.fit(p.A, p.b))


def logistic(module: Any, p: Problem, tol: float, **more: Any) -> Any:
    """For any module with scikit-learn's `LogisticRegression`."""
    more.update(C=1 / (p.l1 + p.l2), l1_ratio=l1_ratio(p), tol=tol, fit_intercept=p.intercept)
    return answer(p, module.LogisticRegression(**more).fit(p.A, p.b))


def cross_validated(cls: Any, p: Problem, tol: float, **more: Any) -> tuple[np.ndarray, float]:
    model = cls(alphas=p.l1 / len(p.b), cv=5, tol=tol, fit_intercept=False, **more).fit(p.A, p.b)
    return model.coef_, model.alpha_ * len(p.b)


def by_columns(p: Problem) -> Problem:
    return replace(p, A=p.A.tocsc() if sparse.issparse(p.A) else np.asfortranarray(p.A))


def by_rows(p: Problem) -> Problem:
    return replace(p, A=p.A.tocsr() if sparse.issparse(p.A) else np.ascontiguousarray(p.A))
