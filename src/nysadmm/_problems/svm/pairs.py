"""Small machines on some rows each of one kernel matrix, as for the pairs of classes.

Polishing alone solves such a machine, so each gets that step and then its certificate. One that
does not pass is left to the outer loop.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from nysadmm import _core
from nysadmm._data.kernels import Kernel
from nysadmm._engine.model import norm
from nysadmm._options import Options
from nysadmm._penalties.separable import Separable
from nysadmm._problems.svm.duality import Duality, is_balanced
from nysadmm._problems.svm.sizes import lengths_of
from nysadmm._runtime import costs
from nysadmm._typing import EPSILON, Index, Vector

_LARGEST_ALONE = 1000  # rows of a single machine: beyond that, most of its kernel goes unused
_LARGEST_SHARED = 3000  # rows of one of several
_FIXED_CALLS, _WORK_PER_ENTRY = 150, 40  # about what the outer loop would spend on a machine
_ACCURACY = 1e-5  # of polishing's error, times tol
_SAMPLED_ROWS = 16


class Machine(NamedTuple):
    beta: Vector
    intercept: float
    gap: float | None
    n_iter: int


class SharedKernel:
    def __init__(self, kernel: Kernel, size: int, tol: float, options: Options) -> None:
        matrix, self._tol, self._max_iter = kernel.whole(size), tol, options.max_iter
        self._matrix, diagonal = _core.Symmetric(matrix), np.abs(matrix.diagonal())
        self._lengths = lengths_of(diagonal, float(diagonal.max()))
        self._rounding = 4 * EPSILON * float(diagonal.max())
        # What is common to all entries has no effect where Σβ = 0.
        self._spread = float(diagonal.mean() - matrix[:: -(-size // _SAMPLED_ROWS)].mean())

    @staticmethod
    def pays(kernel: Kernel, size: int, sizes: Index, options: Options, memory: int) -> bool:
        """For the pairs of classes of these sizes."""
        pair = int(np.sort(sizes)[-2:].sum())
        small = pair <= (_LARGEST_ALONE if len(sizes) == 2 else _LARGEST_SHARED)
        fits = 8 * (size**2 + 3 * _core.get_threads() * pair**2) <= memory
        polishes = options.polish and options.exact and options.rank == "auto"
        plain = options.callback is None and options.stop == "gap"
        return small and fits and polishes and plain and kernel.is_psd

    @staticmethod
    def work(size: int) -> float:
        return _WORK_PER_ENTRY * size**2

    def solve(self, rows: Index, targets: Vector, box: Separable) -> Machine | None:
        """None unless it is certified."""
        if not self._rounding < self._spread < np.inf:
            return None
        factor, zeros = _core.FaceFactor(_core.Submatrix(self._matrix, rows)), box.ridge
        model = zeros, -targets, zeros, box.kinks().box, True
        walk = _core.FaceWalk(factor, self._spread, self._rounding, *model)
        target = _ACCURACY * self._tol * min(box.upper.max(), 1 / self._spread)
        budget = _FIXED_CALLS * costs.CALL + self.work(len(rows))
        with suppress(_core.NotPositiveDefinite):
            beta = walk.run(zeros, True, target, budget, self._max_iter)
            return self._certified(rows, targets, box, beta, walk.product(beta), walk.steps)
        return None

    def _certified(
        self, rows: Index, targets: Vector, box: Separable, beta: Vector, fitted: Vector, steps: int
    ) -> Machine | None:
        duality, lengths = Duality(targets, box), self._lengths[rows]
        intercept, noise = duality.intercept(fitted), EPSILON * norm(lengths * beta) * lengths
        certificate = duality.certify(beta, fitted, intercept, noise, exact=True)
        if not (certificate.error <= self._tol and is_balanced(beta)):
            return None
        return Machine(beta, intercept, certificate.gap, steps)
