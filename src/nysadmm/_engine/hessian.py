"""A Hessian, with the preconditioners that have been made for it."""

import numpy as np

from nysadmm import _core
from nysadmm._engine.face import Bend
from nysadmm._engine.sketch import Nystrom, Sketcher, inverse_of, restricted
from nysadmm._options import Options
from nysadmm._runtime import costs
from nysadmm._typing import Index, Vector

_FIRST_RANK = 32
_CONDITION_TARGET = 10.0
_SKETCH_COPIES = 7  # matrices of size × rank that are alive while a sketch grows
_PRODUCTS_EXPECTED = 40


class Hessian:
    """A product with H, and the choice between no preconditioner, a sketch and a factorisation.

    With rank="auto" it spends on a preconditioner no more than PCG is expected to cost, or has
    cost so far. A wrong guess therefore loses at most a constant factor.
    """

    def __init__(
        self, operator: _core.Operator, diagonal: float, options: Options, memory: int, rows: int
    ) -> None:
        """`rows` is the length of the vector that one product needs as scratch."""
        self.operator = operator
        self.diagonal = diagonal or 1.0  # its typical entry
        self.rank = 0
        self.rank_hint = 0  # the sketch size that a similar matrix came to
        self.products = 0
        self._options = options
        self._max_rank = min(operator.size, memory // (8 * (_SKETCH_COPIES * operator.size + rows)))
        self._sketcher: Sketcher | None = None
        self._factored: tuple[Index, Vector, _core.Operator] | None = None
        self.rounding = 4 * operator.epsilon * self.diagonal  # a shift that makes H definite

    @property
    def can_factor(self) -> bool:
        options = self._options
        return isinstance(self.operator, _core.Symmetric) and (
            options.exact and options.rank == "auto"
        )

    @property
    def step_work(self) -> float:
        """The cost of a typical ADMM iteration."""
        return 4 * self.operator.work + costs.CALL

    @property
    def _allowance(self) -> float:
        return max(_PRODUCTS_EXPECTED, self.products) * (self.operator.work + costs.CALL / 4)

    def preconditioner(self, shift: Vector) -> _core.Operator | None:
        """An approximate inverse of H + diag(shift)."""
        size, rho = self.operator.size, float(shift.mean())
        # Each new rho needs a new factorisation, so expect two.
        if self.can_factor and 2 * costs.factorization(size) <= self._allowance:
            self.rank = size
            return self.factor(np.arange(size), shift)
        approximation = self._sketch(rho)
        return inverse_of(approximation, rho) if approximation else None

    def face_preconditioner(
        self, index: Index, rho: float, balanced: bool
    ) -> _core.Operator | None:
        """The same for some rows and columns, from as much of the sketch as is cheap to use."""
        approximation = self._sketch(rho)
        if approximation is None:
            return None
        rank, allowance = approximation.rank, 10 * (self.operator.work + costs.CALL / 4)
        while rank > _FIRST_RANK and costs.sketch(len(index), rank, 0) > allowance:
            rank //= 2
        approximation = restricted(approximation, rank, index, balanced)
        return inverse_of(approximation, rho) if approximation else None

    def _sketch(self, rho: float) -> Nystrom | None:
        rank = self._options.rank
        limit = self._affordable_rank() if rank == "auto" else min(rank, self._max_rank)
        if limit == 0:
            return None
        if self._sketcher is None:
            self._sketcher = Sketcher(self.operator, self._options.seed)
        first = max(_FIRST_RANK, self.rank_hint) if rank == "auto" else rank
        approximation = self._sketcher.adapt(rho, first, limit, _CONDITION_TARGET)
        self.rank = self.rank_hint = approximation.rank
        return approximation

    def _affordable_rank(self) -> int:
        size, product = self.operator.size, self.operator.work
        rank = _FIRST_RANK
        while (
            rank < self._max_rank
            and costs.sketch(size, 2 * rank, product) <= self._allowance
            and 2 * size * rank <= product + costs.CALL  # applying it must stay cheap, too
        ):
            rank *= 2
        return min(rank, self._max_rank)

    def factor(self, index: Index, shift: Vector) -> _core.Operator:
        """The inverse of H[index][:, index] + diag(shift), up to rounding."""
        assert isinstance(self.operator, _core.Symmetric)
        if self._factored is not None:
            last_index, last_shift, inverse = self._factored
            if np.array_equal(index, last_index) and np.array_equal(shift, last_shift):
                return inverse
            self._factored = None
            del inverse  # frees its memory for the next one
        while True:
            try:
                inverse = _core.Cholesky(self.operator, index, shift + self.rounding)
            except _core.NotPositiveDefinite:
                self.allow_more_rounding()
            else:
                self._factored = index, shift, inverse
                return inverse

    def factor_bent(self, index: Index, shift: Vector, bend: Bend) -> _core.Operator:
        """The same with the Hessian of h added."""
        assert isinstance(self.operator, _core.Symmetric)
        array = self.operator.array
        matrix = _core.Symmetric(
            array[np.ix_(index, index)] - bend.rank_one_terms().astype(array.dtype)
        )
        while True:
            slack = self.rounding * (1 + bend.diagonal / self.diagonal)
            try:
                return _core.Cholesky(matrix, np.arange(len(index)), shift + bend.diagonal + slack)
            except _core.NotPositiveDefinite:
                self.allow_more_rounding()

    def allow_more_rounding(self) -> None:
        self.rounding *= 10
        if not self.rounding < self.diagonal:
            raise _core.NotPositiveDefinite("the Hessian is not positive semidefinite")
