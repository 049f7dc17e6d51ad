"""Regularisation paths: one problem, solved for falling strengths."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nysadmm import losses, penalties
from nysadmm._api.linear import lower_bound
from nysadmm._api.posing import pose, start_warm
from nysadmm._api.running import Run, counter, warn_unless_converged
from nysadmm._inputs import arrays
from nysadmm._options import Options
from nysadmm._problems.linear.problem import LinearProblem
from nysadmm._results import Path, Result
from nysadmm._typing import Vector


def largest_l1(run: Run, problem: LinearProblem, weights: Vector, l2: float, lower: float) -> float:
    """The smallest l1 at which every penalised coefficient is zero. Moves the problem there."""
    problem.set_penalty(penalties.ElasticNet(np.where(weights > 0, np.inf, 0), l2, lower=lower))
    if not weights.all() or problem.layout.lead * problem.layout.outputs > 1:
        run.preparing(1e-12).solve(problem)
    pull = -problem.layout.coefficients(problem.gradient()).T
    ratios = (pull if lower == 0 else np.abs(pull))[..., weights > 0] / weights[weights > 0]
    return float(ratios.max(initial=0))


def follow(
    run: Run,
    problem: LinearProblem,
    steps: Iterable[penalties.ElasticNet],
    on_point: Callable[[], object] | None,
) -> Iterator[Result]:
    """Solve for each penalty in turn. Without `on_point`, each may show a bar of its own."""
    for penalty in steps:
        problem.set_penalty(penalty)
        result = run.solve(problem, bar=on_point is None)
        if on_point:
            on_point()
        yield result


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
        problem = pose(run, A, loss, fit_intercept, sample_weight)
        start_warm(problem, warm_start)
        weights = arrays.as_per_column("l1_weights", 1.0 if l1_weights is None else l1_weights)
        weights = arrays.spread("l1_weights", weights, problem.layout.columns)
        if automatic:
            # If every strength gives zero, any grid will do.
            grid *= largest_l1(run, problem, weights, l2s[0], lower) or 1.0
        order, results = np.argsort(-grid, kind="stable"), []
        steps = (
            penalties.ElasticNet(
                np.where(np.isinf(weights), np.inf, grid[k] * weights), l2s[k], lower=lower
            )
            for k in order
        )
        with counter(run.options.progress, len(grid), "path") as on_point:
            for result in follow(run, problem, steps, on_point):
                results.append(result)
                if run.cancelled:
                    break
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
