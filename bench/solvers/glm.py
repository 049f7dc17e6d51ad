"""glmnet, adelie and glum."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from bench.everyday.problem import GROUP_SIZE, Linear, linear
from bench.further.problem import POWER
from bench.problem import Problem
from bench.solvers import shared
from bench.solvers.shared import MANY

_WARM_PATH = 10  # points


def _indicators(labels: np.ndarray) -> np.ndarray:
    return np.eye(labels.max() + 1)[labels]


def _lambdas(p: Problem, warm: bool) -> np.ndarray:
    """The grid of a path, or a short warm one that ends at the problem's strength."""
    if p.kind == "path" or not warm:
        return np.atleast_1d(shared.alpha(p))
    b = _indicators(p.b) if p.kind == "multinomial" else p.b
    slopes = p.A.T @ (b - p.intercept * b.mean(axis=0)) / (2 if p.kind == "logistic" else 1)
    if p.kind == "group":
        slopes = np.linalg.norm(slopes.reshape(-1, GROUP_SIZE), axis=1)
    # No strength makes a ridge zero. The floor is glmnet's.
    top = np.abs(slopes).max() / len(b) / max(shared.l1_ratio(p), 1e-3)
    return np.geomspace(max(top, shared.alpha(p)), shared.alpha(p), _WARM_PATH)


def glmnet(p: Problem, tol: float, warm: bool = True) -> Any:
    import glmnet

    classifies = p.kind in ("logistic", "multinomial")
    if p.l2 and not classifies:
        p = replace(p, l2=p.l2 * p.b.std())  # it standardises b, which weakens l2
    model = (glmnet.LogitNet if classifies else glmnet.ElasticNet)(
        alpha=shared.l1_ratio(p),
        lambda_path=_lambdas(p, warm),
        standardize=False,
        fit_intercept=p.intercept,
        tol=tol,
        max_iter=MANY,
        n_splits=0,
    ).fit(p.A, p.b)
    if p.kind == "path":
        return model.coef_path_
    x, intercept = model.coef_path_[..., -1].T, model.intercept_path_[..., -1]
    return shared.with_intercept(p, np.squeeze(x), np.squeeze(intercept))


def adelie(p: Problem, tol: float, warm: bool = True) -> Any:
    import adelie

    columns, lambdas, more = p.A.shape[1], _lambdas(p, warm), {}
    match p.kind:
        case "logistic":
            family = adelie.glm.binomial((p.b > 0) * 1.0)
        case "multinomial":  # it averages over the classes too
            family, lambdas = adelie.glm.multinomial(_indicators(p.b)), lambdas / (p.b.max() + 1)
            more = {"penalty": np.ones(columns)}
        case "poisson":
            family = adelie.glm.poisson(p.b)
        case _:
            family = adelie.glm.gaussian(p.b)
    if p.kind == "group":
        starts = np.arange(0, columns, GROUP_SIZE)
        more = {"groups": starts, "penalty": np.ones(len(starts))}
    state = adelie.grpnet(
        adelie.matrix.sparse(p.A, n_threads=2) if sparse.issparse(p.A) else p.A,
        family,
        lmda_path=lambdas,
        alpha=shared.l1_ratio(p),
        intercept=p.intercept,
        tol=tol,
        irls_tol=tol,
        max_iters=MANY,
        early_exit=False,
        progress_bar=False,
        n_threads=2,
        **more,
    )
    if p.kind == "path":
        return state.betas.toarray().T
    x = state.betas[-1].toarray().reshape(columns, -1)
    return shared.with_intercept(p, np.squeeze(x), state.intercepts[-1])


def glum(p: Problem, tol: float, solver: str = "auto") -> Linear:
    import glum

    families = {"logistic": "binomial", "poisson": "poisson", "tweedie": f"tweedie({POWER})"}
    model = glum.GeneralizedLinearRegressor(
        family=families.get(p.kind, "normal"),
        alpha=shared.alpha(p),
        l1_ratio=shared.l1_ratio(p),
        solver=solver,
        gradient_tol=tol,
        max_iter=10**4,
        random_state=0,
    )
    return linear(model.fit(p.A, (p.b > 0) * 1.0 if p.kind == "logistic" else p.b))
