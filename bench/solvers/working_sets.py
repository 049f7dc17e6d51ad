"""celer and skglm."""

from dataclasses import replace
from typing import Any

import numpy as np

from bench.everyday.problem import GROUP_SIZE
from bench.problem import Problem
from bench.solvers import shared

_ROUNDS = 1000


def celer(p: Problem, tol: float) -> Any:
    import celer

    more = {"tol": tol, "max_iter": _ROUNDS}
    if p.kind == "cv":
        return _celer_cv(p, tol)
    if p.kind == "path":
        return celer.celer_path(p.A, p.b, "lasso", alphas=p.l1 / len(p.b), **more)[1]
    if p.kind == "logistic":
        return celer.celer_path(p.A, p.b, "logreg", alphas=[p.l1], **more)[1][:, 0]
    if p.kind == "group":
        return shared.answer(p, celer.GroupLasso(GROUP_SIZE, shared.alpha(p), **more).fit(p.A, p.b))
    return shared.regression(celer, p, **more)


def _celer_cv(p: Problem, tol: float) -> Any:
    """What celer.LassoCV does. That class does not work with scikit-learn 1.9."""
    from joblib import Parallel, delayed

    def errors(test: np.ndarray) -> np.ndarray:
        train = np.setdiff1d(np.arange(len(p.b)), test)
        fold = replace(p, kind="path", A=p.A[train], b=p.b[train], l1=p.l1 * len(train) / len(p.b))
        path = celer(shared.by_columns(fold), tol)
        return ((p.A[test] @ path - p.b[test, None]) ** 2).mean(axis=0)

    folds = np.array_split(np.arange(len(p.b)), 5)
    l1 = p.l1[np.argmin(sum(Parallel(2, prefer="threads")(map(delayed(errors), folds))))]
    return celer(replace(p, kind="lasso", l1=l1), tol), l1


def skglm(p: Problem, tol: float) -> Any:
    import skglm

    tol *= np.min(p.l1) / len(p.b) * 10 or 1  # its tolerance is absolute
    more, alpha = {"tol": tol, "fit_intercept": p.intercept, "max_iter": _ROUNDS}, shared.alpha(p)
    match p.kind:
        case "path":
            return skglm.Lasso(**more).path(p.A, p.b, alpha)[1]
        case "logistic":
            model = skglm.SparseLogisticRegression(alpha, l1_ratio=shared.l1_ratio(p), **more)
        case "group":
            model = skglm.GroupLasso(GROUP_SIZE, alpha, **more)
        case "poisson":
            model = skglm.GeneralizedLinearEstimator(
                skglm.datafits.Poisson(),
                skglm.penalties.L1(alpha),
                skglm.solvers.ProxNewton(**more),
            )
        case _:
            return shared.regression(skglm, p, tol, max_iter=_ROUNDS)
    return shared.answer(p, model.fit(p.A, p.b))
