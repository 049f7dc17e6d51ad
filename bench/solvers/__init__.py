"""nysadmm and its peers. Each maps a problem and a tolerance of its own to an answer."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from bench.workloads import Problem

_MANY = 10**7  # iterations
_WARM_PATH = 10  # points


def ours(p: Problem, tol: float, **changes: Any) -> Any:
    import nysadmm

    shared = {"tol": tol, "options": nysadmm.Options(memory=p.memory, **changes)}
    if p.kind == "cv":
        from nysadmm.estimators import LassoCV

        return _cross_validated(LassoCV, p, tol)
    if p.kind == "path":
        return nysadmm.lasso_path(p.A, p.b, p.l1, **shared).x.T
    if p.kind == "svm":
        return nysadmm.svm(p.A, p.b, p.C, **shared).x * p.b
    if p.kind == "svr":
        return nysadmm.svr(p.A, p.b, p.C, **shared).x
    function = nysadmm.logistic if p.kind == "logistic" else nysadmm.elastic_net
    return function(p.A, p.b, p.l1, p.l2, **shared).x


def _cross_validated(cls: Any, p: Problem, tol: float, **more: Any) -> Any:
    model = cls(alphas=p.l1 / len(p.b), cv=5, tol=tol, fit_intercept=False, **more).fit(p.A, p.b)
    return model.coef_, model.alpha_ * len(p.b)


def _regression(module: Any, p: Problem, tol: float, **more: Any) -> np.ndarray:
    more.update(alpha=(p.l1 + p.l2) / len(p.b), tol=tol, fit_intercept=False)
    model = (
        module.ElasticNet(l1_ratio=p.l1 / (p.l1 + p.l2), **more) if p.l2 else module.Lasso(**more)
    )
    return model.fit(p.A, p.b).coef_


def _is_tall(p: Problem) -> bool:
    return not sparse.issparse(p.A) and p.A.shape[0] > p.A.shape[1]


def _sklearn(p: Problem, tol: float, precompute: bool = False) -> Any:
    from sklearn import linear_model

    more = {"precompute": precompute, "max_iter": _MANY, "copy_X": False}
    if p.kind == "cv":
        return _cross_validated(linear_model.LassoCV, p, tol, n_jobs=2, max_iter=_MANY)
    if p.kind == "path":
        return linear_model.lasso_path(p.A, p.b, alphas=p.l1 / len(p.b), tol=tol, **more)[1]
    return _regression(linear_model, p, tol, **more)


def _sklearn_logistic(p: Problem, tol: float, solver: str) -> np.ndarray:
    from sklearn.linear_model import LogisticRegression

    model = LogisticRegression(
        C=1 / p.l1, l1_ratio=1, solver=solver, tol=tol, fit_intercept=False, max_iter=_MANY
    )
    return model.set_params(random_state=0).fit(p.A, p.b).coef_[0]


def _celer(p: Problem, tol: float) -> Any:
    import celer

    if p.kind == "cv":
        return _celer_cv(p, tol)
    if p.kind == "path":
        return celer.celer_path(p.A, p.b, "lasso", alphas=p.l1 / len(p.b), tol=tol, max_iter=1000)[
            1
        ]
    if p.kind == "logistic":
        return celer.celer_path(p.A, p.b, "logreg", alphas=[p.l1], tol=tol, max_iter=1000)[1][:, 0]
    return _regression(celer, p, tol, max_iter=1000)


def _celer_cv(p: Problem, tol: float) -> Any:
    """What celer.LassoCV does. That class does not work with scikit-learn 1.9."""
    from joblib import Parallel, delayed

    def errors(test: np.ndarray) -> np.ndarray:
        train = np.setdiff1d(np.arange(len(p.b)), test)
        fold = replace(p, kind="path", A=p.A[train], b=p.b[train], l1=p.l1 * len(train) / len(p.b))
        return ((p.A[test] @ _celer(_by_columns(fold), tol) - p.b[test, None]) ** 2).mean(axis=0)

    folds = np.array_split(np.arange(len(p.b)), 5)
    l1 = p.l1[np.argmin(sum(Parallel(2, prefer="threads")(map(delayed(errors), folds))))]
    return _celer(replace(p, kind="lasso", l1=l1), tol), l1


def _skglm(p: Problem, tol: float) -> np.ndarray:
    import skglm

    tol *= np.min(p.l1) / len(p.b) * 10  # its tolerance is absolute
    more = {"tol": tol, "fit_intercept": False, "max_iter": 1000}
    if p.kind == "path":
        return skglm.Lasso(**more).path(p.A, p.b, p.l1 / len(p.b))[1]
    if p.kind == "logistic":
        return skglm.SparseLogisticRegression(p.l1 / len(p.b), **more).fit(p.A, p.b).coef_[0]
    return _regression(skglm, p, tol, max_iter=1000)


def _lambdas(p: Problem) -> np.ndarray:
    """The grid of a path, or a short warm one that ends at the problem's strength."""
    if p.kind == "path":
        return p.l1 / len(p.b)
    top = np.abs(p.A.T @ p.b).max() / (2 if p.kind == "logistic" else 1)
    return np.geomspace(max(top, p.l1), p.l1, _WARM_PATH) / len(p.b)


def _glmnet(p: Problem, tol: float) -> np.ndarray:
    import glmnet

    cls = glmnet.LogitNet if p.kind == "logistic" else glmnet.ElasticNet
    model = cls(
        lambda_path=_lambdas(p), standardize=False, fit_intercept=False, tol=tol, max_iter=_MANY
    )
    model.set_params(n_splits=0).fit(p.A, p.b)
    path = model.coef_path_.reshape(p.A.shape[1], -1)
    return path if p.kind == "path" else path[:, -1]


def _adelie(p: Problem, tol: float) -> np.ndarray:
    import adelie

    share = p.l1 / (p.l1 + p.l2) if p.l2 else 1
    state = adelie.grpnet(
        adelie.matrix.sparse(p.A, n_threads=2) if sparse.issparse(p.A) else p.A,
        adelie.glm.binomial((p.b > 0) * 1.0) if p.kind == "logistic" else adelie.glm.gaussian(p.b),
        lmda_path=_lambdas(p) / share,
        alpha=share,
        intercept=False,
        tol=tol,
        irls_tol=tol,
        max_iters=_MANY,
        early_exit=False,
        progress_bar=False,
        n_threads=2,
    )
    path = state.betas.toarray().T
    return path if p.kind == "path" else path[:, -1]


def kernel_machine(package: str, p: Problem, tol: float) -> Any:
    """The fitted estimator of `sklearn` or `sklearnex`."""
    module = __import__(f"{package}.svm", fromlist=["svm"])
    cls, cache = module.SVC if p.kind == "svm" else module.SVR, (p.memory or 2**32) / 2**20
    return cls(C=p.C, tol=tol, cache_size=cache).fit(p.A, p.b)


def _dual_variables(package: str, p: Problem, tol: float) -> np.ndarray:
    model, beta = kernel_machine(package, p, tol), np.zeros(len(p.b))
    beta[model.support_] = model.dual_coef_[0]
    return beta


def _by_columns(p: Problem) -> Problem:
    return replace(p, A=p.A.tocsc() if sparse.issparse(p.A) else np.asfortranarray(p.A))


def _by_rows(p: Problem) -> Problem:
    return replace(p, A=p.A.tocsr() if sparse.issparse(p.A) else np.ascontiguousarray(p.A))


@dataclass(frozen=True)
class Solver:
    solve: Callable[[Problem, float], Any]
    kinds: str
    loosest: float  # where the search for its tolerance starts
    arrange: Callable[[Problem], Problem] = _by_columns  # not timed
    suits: Callable[[Problem], bool] = lambda p: True
    environment: str | None = None


_SQUARED = "lasso elastic-net path"
SOLVERS = {
    "nysadmm": Solver(ours, f"{_SQUARED} logistic cv svm svr", 1e-4, lambda p: p),
    "LIBLINEAR": Solver(
        lambda p, t: _sklearn_logistic(p, t, "liblinear"), "logistic", 1e-4, _by_rows
    ),
    "skglm": Solver(_skglm, f"{_SQUARED} logistic", 1e-3),
    "celer": Solver(_celer, f"{_SQUARED} logistic cv", 1e-3),
    "adelie": Solver(_adelie, f"{_SQUARED} logistic", 1e-8, environment=".venv-adelie"),
    "glmnet": Solver(_glmnet, "lasso path logistic", 1e-8),
    "scikit-learn": Solver(_sklearn, f"{_SQUARED} cv", 1e-3),
    "scikit-learn Gram": Solver(lambda p, t: _sklearn(p, t, True), _SQUARED, 1e-3, suits=_is_tall),
    "SAGA": Solver(lambda p, t: _sklearn_logistic(p, t, "saga"), "logistic", 1e-3, _by_rows),
    "intelex": Solver(lambda p, t: _dual_variables("sklearnex", p, t), "svm svr", 1e-2, _by_rows),
    "LIBSVM": Solver(lambda p, t: _dual_variables("sklearn", p, t), "svm svr", 1e-2, _by_rows),
}
