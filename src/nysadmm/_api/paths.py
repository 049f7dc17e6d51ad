"""Regularisation paths: one problem, solved for falling strengths."""

from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nysadmm import losses, penalties
from nysadmm._api.linear import lower_bound
from nysadmm._api.posing import Posed
from nysadmm._api.running import Run, counter, warn_unless_converged
from nysadmm._api.series import Series, largest_l1
from nysadmm._inputs import arrays
from nysadmm._options import Options
from nysadmm._results import Path, Result


class _Grid(NamedTuple):
    """The penalties of a path as the user gave them."""

    l1s: Any
    l2: Any
    min_ratio: float
    l1_weights: Any
    lower: float


def _path(
    run: Run,
    A: Any,
    loss: losses.Loss,
    given: _Grid,
    fit_intercept: bool,
    sample_weight: Any,
    warm_start: Any,
) -> Path:
    l1s, l2, min_ratio, l1_weights, lower = given
    if arrays.as_number("min_ratio", min_ratio, above=0) > 1:
        raise ValueError(f"min_ratio must be at most 1, got {min_ratio}")
    automatic = np.ndim(l1s) == 0
    grid = np.geomspace(1, min_ratio, arrays.as_count("l1s", l1s)) if automatic else l1s
    grid = arrays.as_per_column("l1s", arrays.as_vector("l1s", grid))
    l2s = arrays.spread("l2", arrays.as_per_column("l2", l2, finite=True), len(grid), "point")
    with run.active():
        posed = Posed(run.options, A, loss, fit_intercept, sample_weight)
        start = posed.start(warm_start)
        weights = arrays.as_per_column("l1_weights", 1.0 if l1_weights is None else l1_weights)
        weights = arrays.spread("l1_weights", weights, posed.layout.columns)
        posed.share(run, penalties.ElasticNet(weights, l2s.min(), lower=lower), len(grid))
        if automatic:
            # If every strength gives zero, any grid will do.
            grid *= largest_l1(run, posed, weights, l2s[0], lower) or 1.0
        order = np.argsort(-grid, kind="stable")
        unit = penalties.ElasticNet(weights, 1.0, lower=lower)
        strengths = list(zip(grid[order].tolist(), l2s[order].tolist(), strict=True))
        with counter(run.options.progress, len(grid), "path") as on_point:
            results = Series(run, posed, unit, strengths, start, on_point).solve()
    warn_unless_converged(results)
    solved = order[: len(results)]
    results = [results[k] for k in np.argsort(solved)]
    names = [field.name for field in fields(Path) if field.name not in ("l1s", "gap")]
    return Path(
        l1s=grid[np.sort(solved)],
        gap=np.array([result.gap for result in results], np.float64),
        **{name: np.array([getattr(result, name) for result in results]) for name in names},
    )


def lasso_path(
    A: Any,
    b: ArrayLike,
    l1s: int | ArrayLike = 100,
    *,
    min_ratio: float = 1e-2,
    l1_weights: ArrayLike | None = None,
    positive: bool = False,
    tol: float = 1e-4,
    fit_intercept: bool = False,
    sample_weight: ArrayLike | None = None,
    warm_start: Result | ArrayLike | None = None,
    options: Options | None = None,
) -> Path:
    """Solve `lasso` for several strengths, each from the last one's solution and each certified.

    `l1s` holds the strengths, or is their count. A count gives a geometric grid from the smallest
    l1 that makes the penalised coefficients zero down to `min_ratio` times that. Column j is
    penalised by l1 · l1_weights[j]. `warm_start` serves the largest strength. If a callback stops
    the path, it holds the points so far.
    """
    grid = _Grid(l1s, 0.0, min_ratio, l1_weights, lower_bound(positive))
    return _path(
        Run(tol, options), A, losses.Squared(b), grid, fit_intercept, sample_weight, warm_start
    )


def elastic_net_path(
    A: Any,
    b: ArrayLike,
    l1s: int | ArrayLike = 100,
    l2: ArrayLike = 0.0,
    *,
    min_ratio: float = 1e-2,
    l1_weights: ArrayLike | None = None,
    positive: bool = False,
    tol: float = 1e-4,
    fit_intercept: bool = False,
    sample_weight: ArrayLike | None = None,
    warm_start: Result | ArrayLike | None = None,
    options: Options | None = None,
) -> Path:
    """As `lasso_path`, for `elastic_net`. `l2` is a number, or one value for each point."""
    grid = _Grid(l1s, l2, min_ratio, l1_weights, lower_bound(positive))
    return _path(
        Run(tol, options), A, losses.Squared(b), grid, fit_intercept, sample_weight, warm_start
    )


def logistic_path(
    A: Any,
    b: ArrayLike,
    l1s: int | ArrayLike = 100,
    l2: ArrayLike = 0.0,
    *,
    min_ratio: float = 1e-2,
    l1_weights: ArrayLike | None = None,
    positive: bool = False,
    tol: float = 1e-4,
    fit_intercept: bool = False,
    sample_weight: ArrayLike | None = None,
    warm_start: Result | ArrayLike | None = None,
    options: Options | None = None,
) -> Path:
    """As `lasso_path`, for `logistic`. `l2` is a number, or one value for each point."""
    grid = _Grid(l1s, l2, min_ratio, l1_weights, lower_bound(positive))
    return _path(
        Run(tol, options), A, losses.Logistic(b), grid, fit_intercept, sample_weight, warm_start
    )
