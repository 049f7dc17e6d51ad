"""From a user's arguments to a linear problem and its starting point."""

from dataclasses import replace
from typing import Any

import numpy as np

from nysadmm._api.running import Run
from nysadmm._inputs import arrays, per_row
from nysadmm._inputs.data import as_data
from nysadmm._inputs.layout import Layout
from nysadmm._losses.custom import as_loss
from nysadmm._problems.linear.problem import LinearProblem
from nysadmm._results import Result
from nysadmm._rows.rows import LocalRows
from nysadmm._runtime.memory import budget, workspace

_WIDENING = 10.0  # from one stage to the next
_MOST_STAGES = 14  # a kink that is any sharper is lost in the rounding of the residuals
_FEWEST_STAGES = 3  # a kink that is any blunter needs no help
_STAGE_TOL = 1e-3


def pose(
    run: Run, A: Any, loss: Any, fit_intercept: bool, sample_weight: Any, smooth: Any = None
) -> LinearProblem:
    """The problem, still without its penalty."""
    data = as_data(A, budget(run.options.memory))
    (height, width), intercept = data.shape, arrays.as_flag("fit_intercept", fit_intercept)
    weights, loss = per_row.as_weights(sample_weight, height), as_loss(loss, height)
    layout = Layout(width, int(intercept), loss._outputs_)
    remote = data.distributed and loss._divisible_
    memory = workspace(run.options.memory, layout.size + (0 if remote else layout.outputs * height))
    kind: Any = LocalRows
    if remote:
        from nysadmm._rows.cluster import ClusterRows as kind  # imports dask
    rows = kind(data.prepared(memory // 3), loss, weights, layout)
    return LinearProblem(rows, run.options, 2 * memory // 3, smooth)


def start_warm(problem: LinearProblem, warm_start: Any) -> None:
    if warm_start is None:
        return
    earlier = isinstance(warm_start, Result)
    x = arrays.as_real("warm_start", warm_start.x if earlier else warm_start)
    if x.shape != problem.layout.shape:
        raise ValueError(f"warm_start must have shape {problem.layout.shape}, got {x.shape}")
    arrays.check_finite("warm_start", x)
    problem.start_from(x.astype(np.float64), warm_start.intercept if earlier else 0.0)


def start_from_wider_kinks(
    run: Run, problem: LinearProblem, loss: Any, penalty: Any, sample_weight: Any, smooth: Any
) -> None:
    """Where hardly a row has curvature, Newton steps trade one fitted row for another, like the
    simplex method. So a sharp kink is approached through blunter ones.
    """
    data, intercept = problem.rows.data.prepared(0), bool(problem.layout.lead)
    loss = as_loss(loss, data.shape[0])
    if loss._widened_(1) is None or not problem.is_nearly_straight():
        return
    weights = per_row.as_weights(sample_weight, data.shape[0])

    def widened(stages: int) -> LinearProblem:
        factor = _WIDENING**stages
        return pose(run, data, loss._widened_(factor), intercept, weights / factor, smooth)

    blunt = (k for k in range(1, _MOST_STAGES) if not widened(k).is_nearly_straight())
    stages, start = next(blunt, _MOST_STAGES), None
    results: list[Result] = []
    for left in range(stages if stages >= _FEWEST_STAGES else 0, 0, -1):
        start_warm(stage := widened(left), start)
        stage.set_penalty(penalty)
        results = [*results[-1:], run.preparing(_STAGE_TOL).solve(stage)]
        start = _extrapolated(results[0], results[-1])
    start_warm(problem, start)


def _extrapolated(earlier: Result, latest: Result) -> Result:
    """While the same rows lie in the kink, the solution is linear in its width."""
    x = np.where(latest.x == 0, 0, latest.x + (latest.x - earlier.x) / _WIDENING)
    shift = (latest.intercept - earlier.intercept) / _WIDENING
    return replace(latest, x=x, intercept=latest.intercept + shift)
