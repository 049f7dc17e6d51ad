"""From a user's arguments to a linear problem and its starting point."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from nysadmm._api.running import Run
from nysadmm._inputs import arrays, per_row
from nysadmm._inputs.constraints import as_constraints
from nysadmm._inputs.data import as_data
from nysadmm._inputs.layout import Layout
from nysadmm._losses.custom import as_loss
from nysadmm._options import Options
from nysadmm._penalties.custom import Regularizer, as_term
from nysadmm._penalties.term import Term
from nysadmm._problems.linear.equations import Equations
from nysadmm._problems.linear.gram_problem import GramProblem
from nysadmm._problems.linear.kinked_problem import KinkedProblem
from nysadmm._problems.linear.moments import Table
from nysadmm._problems.linear.problem import LinearProblem, Start
from nysadmm._problems.linear.spreads import spreads_of
from nysadmm._results import Result
from nysadmm._rows.rows import LocalRows
from nysadmm._runtime.copying import twin_of
from nysadmm._runtime.memory import budget, workspace
from nysadmm._typing import Vector


class Posed:
    """A linear model's checked arguments, all but its penalty.

    A squared loss may be given `equations`, of which it is the target with the number `target`.
    """

    def __init__(
        self,
        options: Options,
        A: Any,
        loss: Any,
        fit_intercept: bool,
        sample_weight: Any,
        smooth: Any = None,
        constraints: Any = None,
        standardize: bool = False,
    ) -> None:
        self.options, self.data, self.smooth = options, as_data(A, budget(options.memory)), smooth
        (height, width), lead = self.data.shape, arrays.as_flag("fit_intercept", fit_intercept)
        self.weights, self.loss = per_row.as_weights(sample_weight, height), as_loss(loss, height)
        if self.loss._links_rows_ and self.data.distributed:
            raise TypeError(
                "A must not be a Dask array for a Cox loss, whose risk sets span all rows"
            )
        lead = lead and not self.loss._links_rows_  # it would have no effect
        self.layout = layout = Layout(width, int(lead), self.loss._outputs_)
        self.constraints = as_constraints(constraints, width)
        self.spreads: Vector | None = None
        if arrays.as_flag("standardize", standardize):
            self.spreads = spreads_of(self.data.prepared(budget(options.memory) // 3), self.weights)
        self._problem: LinearProblem | None = None
        self._remote = self.data.distributed and self.loss._divisible_
        held = 0 if self._remote else layout.outputs * height
        self.memory = workspace(options.memory, layout.size + held)
        self.equations: Equations | None = None
        self.target = 0
        self._suited: dict[object, bool] = {}
        self._terms: dict[int, tuple[Any, Term]] = {}  # the latest penalty's

    def problem(self, penalty: Any) -> LinearProblem:
        """For penalties like this one."""
        if self._problem is None:
            kind: Any = LocalRows
            if self._remote:
                from nysadmm._rows.cluster import ClusterRows as kind  # imports dask
            rows = kind(self.data.prepared(self.memory // 3), self.loss, self.weights, self.layout)
            smooth = (
                None if self.smooth is None else Regularizer(self.smooth, self.layout, self.spreads)
            )
            parts = rows, self.options, 2 * self.memory // 3, smooth
            if self.loss._kinked_ or self.constraints or self.term(penalty, self.layout.lead).rows:
                self._problem = KinkedProblem(*parts, self.constraints)
            else:
                self._problem = LinearProblem(*parts)
        return self._problem

    def release(self) -> None:
        """Free the memory of `problem`, for the next target's."""
        self._problem = None

    def term(self, penalty: Any, lead: int) -> Term:
        """On the variables with their intercepts, or without them."""
        if self._terms.get(lead, (self,))[0] is not penalty:
            term = as_term(penalty, layout := replace(self.layout, lead=lead))
            term = term if self.spreads is None else term.standardized(self.spreads, layout)
            self._terms[lead] = penalty, term
        return self._terms[lead][1]

    def share(
        self, run: Run, penalty: Any, solves: int, targets: Any = None, ridge_factor: float = 1.0
    ) -> None:
        """Set up the equations, for its own target or for these, if that pays for so many solves
        with penalties like this one.
        """
        plain = self.smooth is self.constraints is None and self.layout.outputs == 1
        if not (plain and self.loss._quadratic_):
            return
        targets = self.loss._vectors_() if targets is None else targets
        memory = self.memory // 2 - 24 * (len(targets) - 1) * self.data.shape[0]
        data = self.data.prepared(self.memory // 3)
        pays = Table.pays(data, solves, self.options, memory)
        if pays and GramProblem.takes(self.term(penalty, 0).stronger(1.0, ridge_factor)):
            with run.while_there_is_time():
                self._use(Table(data, np.asarray(targets), self._weight_vector, self.layout.lead))

    def suits_equations(self, term: Term, strengths: tuple[float, float]) -> bool:
        """For a multiple of a penalty, that depends only on which of its `strengths` are zero."""
        kind = strengths[0] > 0, strengths[1] > 0
        if kind not in self._suited:
            self._suited[kind] = GramProblem.takes(term)
        return self._suited[kind]

    def share_with(self, run: Run, whole: "Posed") -> None:
        """Take the equations from those of the same rows under other weights, if there are any."""
        if whole.equations is not None and Table.fits(self.data.shape[1], self.memory // 2):
            with run.while_there_is_time():
                self._use(whole.equations.table.serving(self._weight_vector))

    def _use(self, table: Table) -> None:
        self.equations = Equations(table, self.options, self.memory // 6)

    @cached_property
    def _weight_vector(self) -> Vector:
        weights = np.full(self.data.shape[0], np.asarray(self.weights))
        arrays.check_some_weight(weights.max())
        return weights

    def for_target(self, number: int, target: Any) -> "Posed":
        """The same with another of its table's targets."""
        other = twin_of(self)
        other.loss, other.target = self.loss._with_vectors_([target]), number
        return other

    def with_rows(self, options: Options, loss: Any, weights: Any) -> "Posed":
        """The same with other options, another loss of its kind, and other weights."""
        given = self.smooth, self.constraints, self.spreads is not None
        return Posed(options, self.data, loss, bool(self.layout.lead), weights, *given)

    def start(self, warm_start: Any) -> Start | None:
        if warm_start is None:
            return None
        earlier = isinstance(warm_start, Result)
        x = arrays.as_real("warm_start", warm_start.x if earlier else warm_start)
        if x.shape != self.layout.shape:
            raise ValueError(f"warm_start must have shape {self.layout.shape}, got {x.shape}")
        arrays.check_finite("warm_start", x)
        x = x.astype(np.float64)
        return Start(x, warm_start.intercept, warm_start.multipliers) if earlier else Start(x)
