"""Searching along a line. eta is linear in x, so no trial needs a pass over the data."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nysadmm._typing import Array, Vector

HALVINGS = 60


class Trial(NamedTuple):
    x: Vector
    eta: Array
    value: float


Evaluate = Callable[[Vector, Array], Trial]


def shortened(evaluate: Evaluate, start: Trial, end: Trial) -> tuple[float, Trial]:
    """The best point towards an end that is worse than the start, and its share of the way.

    It must be the very best: a Huber loss has curvature only where a row is nearly fitted.
    """
    from scipy.optimize import minimize_scalar  # slow to import, and seldom needed

    def at(share: float) -> Trial:
        x, eta = start.x + share * (end.x - start.x), start.eta + share * (end.eta - start.eta)
        return evaluate(x, eta)

    for share in 0.5 ** np.arange(1, HALVINGS):
        if at(share).value < start.value:
            search = {"bounds": (0, 2 * share), "options": {"xatol": 1e-10 * share}}
            best = minimize_scalar(lambda t: min(at(t).value, 1e300), **search).x
            return min(((t, at(t)) for t in (share, best)), key=lambda pair: pair[1].value)
    return 0.5**HALVINGS, start


def stretched(
    evaluate: Evaluate, start: Trial, end: Trial, project: Callable[[Vector], Vector]
) -> Trial:
    """Far from the optimum, Newton steps fall short on a loss that flattens out. Multiples of x
    make up for that, and keep its zeros.
    """
    factor = 1 + 0.4 * min((start.value - end.value) / abs(end.value), 1) if end.value else 1
    while factor > 1.01:
        trial = evaluate(factor * end.x, factor * end.eta)
        if not (trial.value < end.value and np.array_equal(project(trial.x), trial.x)):
            break
        end = trial
    return end
