"""scikit-learn's solvers, intelex's versions of them, and SciPy's nnls."""

from importlib import import_module
from typing import Any

import numpy as np
from scipy import optimize

from bench.everyday.problem import Linear, linear
from bench.problem import Problem
from bench.solvers import shared
from bench.solvers.shared import MANY


def _models(package: str = "sklearn") -> Any:
    return import_module(f"{package}.linear_model")


def descent(p: Problem, tol: float, precompute: bool = False) -> Any:
    # An intercept would centre A in place.
    more = {"precompute": precompute, "max_iter": MANY, "copy_X": p.intercept}
    if p.kind == "cv":
        return shared.cross_validated(_models().LassoCV, p, tol, n_jobs=2, max_iter=MANY)
    if p.kind == "path":
        return _models().lasso_path(p.A, p.b, alphas=p.l1 / len(p.b), tol=tol, **more)[1]
    return shared.regression(_models(), p, tol, positive=p.kind == "nnls", **more)


def default_cv(p: Problem, tol: None, n_jobs: int | None) -> Any:
    cls = _models().LassoCV if p.kind == "lasso-cv" else _models().LogisticRegressionCV
    return cls(n_jobs=n_jobs).fit(p.A, p.b)


def lars(p: Problem, tol: None) -> Linear:
    # It allocates by max_iter, and takes a few steps for each column that it can hold.
    model = _models().LassoLars(shared.alpha(p), max_iter=20 * min(p.A.shape), fit_path=False)
    return linear(model.fit(p.A, p.b))


def ridge(p: Problem, tol: float | None, solver: str, package: str = "sklearn") -> Linear:
    more = {} if tol is None else {"tol": tol, "max_iter": MANY}
    model = _models(package).Ridge(p.l2, solver=solver, positive=p.kind == "nnls", **more)
    return linear(model.fit(p.A, p.b))


def logistic(p: Problem, tol: float, solver: str, package: str = "sklearn", **more: Any) -> Any:
    # oneDAL allocates by max_iter.
    more["max_iter"] = MANY if package == "sklearn" else 10**5
    return shared.logistic(_models(package), p, tol, solver=solver, random_state=0, **more)


def liblinear(p: Problem, tol: float, **more: Any) -> Any:
    if p.kind == "logistic":
        return logistic(p, tol, "liblinear", **more)
    from sklearn.svm import LinearSVC

    model = LinearSVC(C=p.C, loss="hinge", tol=tol, max_iter=MANY, random_state=0, **more)
    return linear(model.fit(p.A, p.b))


def intelex_linear(p: Problem, tol: float) -> Linear:
    return shared.regression(_models("sklearnex.preview"), p, tol, max_iter=MANY)


def kernel_machine(package: str, p: Problem, tol: float | None) -> Any:
    """The fitted estimator of `sklearn` or `sklearnex`."""
    module = import_module(f"{package}.svm")
    model = (module.SVR if p.kind == "svr" else module.SVC)(
        C=p.C,
        kernel="linear" if p.kind == "hinge" else "rbf",
        cache_size=(p.memory or 2**32) / 2**20,
    )
    return model.set_params(tol=tol or model.tol).fit(p.A, p.b)


def svm(p: Problem, tol: float | None, package: str) -> Any:
    model = kernel_machine(package, p, tol)
    if p.intercept:
        return linear(model) if p.kind == "hinge" else model
    beta = np.zeros(len(p.b))
    beta[model.support_] = model.dual_coef_[0]
    return beta


def nnls(p: Problem, tol: None) -> Linear:
    means = p.A.mean(axis=0)
    x, _ = optimize.nnls(p.A - means, p.b - p.b.mean(), maxiter=MANY)
    return Linear(x, p.b.mean() - means @ x)
