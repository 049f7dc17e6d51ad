"""Solving one model for one multiple of a penalty after another."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from nysadmm import _core, penalties
from nysadmm._api.posing import Posed, Start
from nysadmm._api.running import Run
from nysadmm._engine.problem import Certificate
from nysadmm._penalties.custom import as_term
from nysadmm._penalties.term import Term
from nysadmm._problems.linear.gram_problem import GramProblem
from nysadmm._results import Result
from nysadmm._typing import Vector

_LONGEST_PREDICTION = 2.0  # times the last step along a path
_RESIDUAL_COPIES = 24  # three are alive at once, in an eighth of the memory
_AS_GIVEN = [(1.0, 1.0)]


class Series:
    """`strengths` holds the factors of the penalty's l1 and of its ridge, for each point.

    Without `on_point`, each solve may show a bar of its own. A callback that ends a solve ends the
    series too, unless it must be `whole`.
    """

    def __init__(
        self,
        run: Run,
        posed: Posed,
        penalty: Any,
        strengths: Sequence[tuple[float, float]] = _AS_GIVEN,
        on_point: Callable[[], object] | None = None,
        *,
        whole: bool = False,
    ) -> None:
        self._run, self._posed, self._penalty = run, posed, penalty
        self._strengths, self._on_point, self._whole = strengths, on_point, whole
        self._results: list[Result] = []

    def solve(self, start: Start | None = None) -> list[Result]:
        posed, equations = self._posed, self._posed.equations
        if equations is not None and equations.can_serve(posed.target):
            self._solve_on_equations(GramProblem(equations, posed.target, start and start[0]))
        if not self._is_over():
            self._solve_on_rows(start)
        return self._results

    def _is_over(self) -> bool:
        solved = len(self._results)
        return solved == len(self._strengths) or (
            solved > 0 and self._run.cancelled and not self._whole
        )

    def _term(self, unit: Term, point: int) -> Term:
        return unit if self._strengths is _AS_GIVEN else unit.stronger(*self._strengths[point])

    def _solve_next(self, problem: Any) -> None:
        self._results.append(self._run.solve(problem, bar=self._on_point is None))
        if self._on_point:
            self._on_point()

    def _solve_on_rows(self, start: Start | None) -> None:
        problem, unit = self._posed.problem, as_term(self._penalty, self._posed.layout)
        if start := (self._results[-1].x, self._results[-1].intercept) if self._results else start:
            problem.start_from(*start)
        while not self._is_over():
            problem.set_term(self._term(unit, len(self._results)))
            self._solve_next(problem)

    def _solve_on_equations(self, problem: GramProblem) -> None:
        """For as many points as they can take."""
        unit, doubtful = as_term(self._penalty, replace(self._posed.layout, lead=0)), []
        with suppress(_core.NotPositiveDefinite):  # rounding has spoilt the equations
            while not self._is_over():
                point = len(self._results)
                term = self._term(unit, point)
                if not self._takes(term, point):
                    break
                problem.set_term(term, self._onward(point))
                self._solve_next(problem)
                if not problem.trusted or self._results[point].status == "stalled":
                    doubtful.append(point)
        step = max(1, self._posed.memory // (_RESIDUAL_COPIES * 8 * self._posed.data.shape[0]))
        for first in range(0, len(doubtful), step):
            self._confirm(problem, unit, doubtful[first : first + step])

    def _takes(self, term: Term, point: int) -> bool:
        """Which variables are penalised changes only where a factor becomes zero."""
        present = [tuple(map(bool, self._strengths[k])) for k in (point - 1, point)]
        return (point > 0 and present[0] == present[1]) or GramProblem.takes(term)

    def _onward(self, point: int) -> float:
        if point < 2:
            return 0.0
        before, latest, now = (self._strengths[k][0] for k in range(point - 2, point + 1))
        onward = (now - latest) / (latest - before) if latest != before else 0.0
        return onward if 0 < onward <= _LONGEST_PREDICTION else 0.0

    def _confirm(self, problem: GramProblem, unit: Term, points: list[int]) -> None:
        """Judge these points by one product with the rows each way. Solve again if that fails."""
        equations, results = self._posed.equations, self._results
        assert equations is not None
        sums = equations.from_rows(self._posed.target, np.array([results[k].x for k in points]))
        for k, loss, pull, intercept in zip(points, *sums, strict=True):
            certificate = problem.judged(self._term(unit, k), results[k].x, float(loss), pull)
            finished = results[k].status in ("converged", "stalled")
            results[k] = _recertified(results[k], certificate, float(intercept), self._run.tol)
            if finished and not results[k].converged:
                results[k] = self._solved_again(k)

    def _solved_again(self, point: int) -> Result:
        problem, first = self._posed.problem, self._results[point]
        problem.start_from(first.x, first.intercept)
        problem.set_term(self._term(as_term(self._penalty, self._posed.layout), point))
        return self._run.solve(problem, bar=False, spent=first)


def _recertified(result: Result, certificate: Certificate, intercept: float, tol: float) -> Result:
    converged = certificate.error <= tol
    return replace(
        result,
        intercept=intercept,
        objective=certificate.objective,
        gap=certificate.gap,
        converged=converged,
        status="converged" if converged else result.status,
        n_passes=result.n_passes + 2,
    )


def largest_l1(run: Run, posed: Posed, weights: Vector, l2: float, lower: float) -> float:
    """The smallest l1 at which every penalised coefficient is zero. Moves the problem there."""
    if posed.equations and posed.equations.can_serve(posed.target) and weights.all():
        pull = posed.equations.products[posed.target]
    else:
        problem, layout = posed.problem, posed.layout
        held = penalties.ElasticNet(np.where(weights > 0, np.inf, 0), l2, lower=lower)
        problem.set_term(as_term(held, layout))
        if not weights.all() or layout.lead * layout.outputs > 1:
            run.preparing(1e-12).solve(problem)
        pull = -layout.coefficients(problem.gradient()).T
    ratios = (pull if lower == 0 else np.abs(pull))[..., weights > 0] / weights[weights > 0]
    return float(ratios.max(initial=0))
