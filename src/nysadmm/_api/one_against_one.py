"""A classifying SVM for each pair of classes."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from nysadmm import _core
from nysadmm._api.running import Run, counter
from nysadmm._api.svm import fit_machine, warn_if_repaired
from nysadmm._data.kernels import Kernel, Linear
from nysadmm._inputs.kernels import KernelSpec, in_class_of
from nysadmm._inputs.repair import Repair
from nysadmm._penalties.separable import Separable
from nysadmm._problems.svm.pairs import Machine, SharedKernel
from nysadmm._results import Result
from nysadmm._runtime.deadline import Deadline, OutOfTime
from nysadmm._runtime.memory import workspace
from nysadmm._runtime.threads import side_by_side
from nysadmm._typing import Array, Index, Vector

_WORK_PER_BATCH = 2e8  # of the pairs between two looks at the clock, the bar and Ctrl-C
_MOST_PER_BATCH = 64


class OneAgainstOne:
    """`codes` gives each row's class, or -1 for none, and `limits` its C. `A` is the user's own
    form of the `rows`.

    Attributes:
        dual: Each row's coefficient against each other class, in LIBSVM's layout.
        intercepts, gaps, n_iter, coef: For each pair. Only the linear kernel has the last.
        failures: The solves that did not converge.
    """

    def __init__(
        self, run: Run, A: Any, rows: Any, codes: Array, limits: Vector, spec: KernelSpec
    ) -> None:
        self._run, self._A, self._rows, self._limits, self._spec = run, A, rows, limits, spec
        self._codes, classes = codes, codes.max() + 1
        self._members = [np.flatnonzero(codes == k) for k in range(classes)]
        self._pairs = list(combinations(range(classes), 2))
        self._repairs: list[Repair] = []
        self._waiting = set(range(len(self._pairs)))
        self.dual = np.zeros((classes - 1, len(codes)))
        self.intercepts, self.gaps = np.zeros((2, len(self._pairs)))
        self.n_iter = np.zeros(len(self._pairs), int)
        self.coef = np.zeros((len(self._pairs), rows.shape[1] * (spec.kernel == "linear")))
        self.failures: list[Result] = []

    def fit(self, deadline: Deadline) -> None:
        several = len(self._pairs) > 1
        with counter(self._run.options.progress and several, len(self._pairs), "SVC") as on_pair:
            if several or not self._run.options.progress:
                with suppress(OutOfTime):
                    self._fit_together(deadline, on_pair)
            for pair in sorted(self._waiting):
                self._fit_alone(pair, deadline)
                on_pair()
        warn_if_repaired(self._repairs)

    def _posed(self, pair: int) -> tuple[Index, Vector]:
        """The rows of a pair, and their signs."""
        first, second = (self._members[k] for k in self._pairs[pair])
        # scikit-learn's positive class is the second of two, but the first among several.
        signs = np.full(len(first) + len(second), 1.0 if len(self._pairs) == 1 else -1.0)
        signs[: len(first)] *= -1
        return np.concatenate([first, second]), signs

    def _keep(self, pair: int, members: Index, machine: Machine) -> None:
        first, second = self._pairs[pair]
        count = len(self._members[first])
        self.dual[second - 1, members[:count]] = machine.beta[:count] + 0.0
        self.dual[first, members[count:]] = machine.beta[count:] + 0.0
        self.intercepts[pair], self.n_iter[pair] = machine.intercept, machine.n_iter
        self.gaps[pair] = np.nan if machine.gap is None else machine.gap
        self._waiting.discard(pair)

    def _fit_together(self, deadline: Deadline, on_pair: Callable[[], object]) -> None:
        rows, options, sizes = self._rows, self._run.options, np.array([*map(len, self._members)])
        if callable(self._spec.kernel) or 2 * sizes.sum() < rows.shape[0]:  # mostly left out
            return
        memory = workspace(options.memory, sum(rows.shape))
        kernel = self._spec.between(rows, rows, self._limits, memory // 8)
        if not SharedKernel.pays(kernel, rows.shape[0], sizes, options, memory * 3 // 4):
            return
        kernel.deadline = deadline
        shared = SharedKernel(kernel, rows.shape[0], self._run.tol, options)
        work = shared.work(2 * int(sizes.mean()))
        step = min(max(int(_WORK_PER_BATCH / work), 4 * _core.get_threads()), _MOST_PER_BATCH)
        for first in range(0, len(self._pairs), step):
            deadline.check()
            batch = range(first, min(first + step, len(self._pairs)))
            self._fit_batch(shared, batch, work)
            solved = [pair for pair in batch if pair not in self._waiting]
            self._add_coef(kernel, solved)
            for _ in solved:
                on_pair()

    def _fit_batch(self, shared: SharedKernel, batch: range, work: float) -> None:
        def fit(k: int) -> None:
            members, signs = self._posed(batch[k])
            ends, zeros = signs * self._limits[members], np.zeros(len(signs))
            box = Separable(zeros, zeros, np.minimum(ends, zeros), np.maximum(ends, zeros))
            if machine := shared.solve(members, signs, box):
                self._keep(batch[k], members, machine)

        side_by_side(fit, len(batch), work)

    def _add_coef(self, kernel: Kernel, pairs: list[int]) -> None:
        if isinstance(kernel, Linear) and pairs:
            first, second = np.array([self._pairs[pair] for pair in pairs]).T[:, :, None]
            betas = self.dual[second[:, 0] - 1] * (self._codes == first)
            betas += self.dual[first[:, 0]] * (self._codes == second)
            self.coef[pairs], shifts = kernel.primal(betas)
            self.intercepts[pairs] += shifts

    def _fit_alone(self, pair: int, deadline: Deadline) -> None:
        (members, signs), rows, spec = self._posed(pair), self._rows, self._spec
        order = np.argsort(members)
        chosen, options = members[order], self._run.options
        if len(chosen) < rows.shape[0]:
            rows = rows[np.ix_(chosen, chosen)] if spec.kernel == "precomputed" else rows[chosen]
        shown = options.progress and len(self._pairs) == 1
        run = Run(self._run.tol, replace(options, time_limit=deadline.remaining(), progress=shown))
        part, limits = in_class_of(self._A, rows, spec.kernel), self._limits[chosen]
        result, repair = fit_machine(run, part, signs[order], np.arange(2), limits, 0, spec, None)
        beta = signs * result.x[np.searchsorted(chosen, members)]
        self._keep(pair, members, Machine(beta, float(result.intercept), result.gap, result.n_iter))
        self._repairs.append(repair)
        if result.coef is not None:
            self.coef[pair] = result.coef
        if not result.converged:
            self.failures.append(replace(result, support_vectors=None))
