"""A user's kernel that is asymmetric or indefinite, but by no more than its rounding explains."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigvalsh

from nysadmm._data.kernels import Kernel, Precomputed, Repaired
from nysadmm._inputs.kernels import PRECOMPUTED
from nysadmm._inputs.matrices import is_symmetric
from nysadmm._runtime.deadline import NEVER
from nysadmm._typing import Array, Index

_SAMPLE = 512  # rows
_BYTES_PER_ENTRY = 64  # the sample and its temporaries
# How far an entry may be off, relative to the largest. Float32 loses digits to cancellation too.
_ANY_ERROR = 1e-5  # a float64 kernel may have had a float32 step
_ERROR_OF = {np.float16: 1e-3, np.float32: 1e-4}
_DIGITS = range(3, 6)  # fewer are exact values, such as 0 and 1, and more are within _ANY_ERROR
_STORAGE_ERROR = 2e-7  # relative: a decimal may be stored as a float32
_FIRST_MARGIN = 1.1  # on the sample's lowest eigenvalue
_LEAST_SHIFT = 1 / 16  # of what float errors explain, where the sample shows no defect


class Repair(NamedTuple):
    """(K + Kᵀ) / 2 if `averaged`, or else K, plus `shift` times the identity."""

    averaged: bool = False
    shift: float = 0.0

    def of(self, kernel: Kernel, memory: int) -> Kernel:
        return Repaired(kernel, self.averaged, self.shift, memory) if any(self) else kernel


def describe(repairs: Sequence[Repair]) -> str | None:
    """What was solved, if it is not what was given."""
    averaged, shift = any(r.averaged for r in repairs), max((r.shift for r in repairs), default=0)
    if not (averaged or shift):
        return None
    defects = ["symmetric"] * averaged + ["positive semidefinite"] * bool(shift)
    most = "at most " if len(repairs) > 1 else ""
    matrix = ("(K + K.T) / 2" if averaged else "K") + (f" + {most}{shift:.2g} I" if shift else "")
    return (
        f"The kernel matrix K is not {' or '.join(defects)}, by an amount that rounding explains. "
        f"The problem was solved for {matrix}, which the objective and the gap refer to."
    )


def repairs_for(kernel: Kernel, rows: Any, index: Index, memory: int) -> Iterator[Repair]:
    """What to try in turn, for as long as solves find the kernel indefinite on these rows."""
    averaged = _needs_averaging(kernel, rows, index, memory)
    yield Repair(averaged)
    kernel.deadline = NEVER  # the solve that failed had set one
    for shift in list(_Rounding(kernel, index, memory).shifts()):  # a list, to free the sample
        yield Repair(averaged, float(f"{shift:.2g}"))  # so that the warning states it exactly


def _needs_averaging(kernel: Kernel, rows: Any, index: Index, memory: int) -> bool:
    """A matrix is judged whole, and a function by a sample."""
    whole = isinstance(kernel, Precomputed)
    if whole and is_symmetric(PRECOMPUTED, rows):
        return False
    rounding = _Rounding(kernel, index, memory)
    if not whole and rounding.looks_symmetric:
        return False
    if not rounding.explains(kernel.asymmetry(index) if whole else rounding.asymmetry):
        raise ValueError(f"{PRECOMPUTED if whole else 'kernel'} must be symmetric")
    return True


class _Rounding:
    """What a sample of a kernel's entries shows of their precision."""

    def __init__(self, kernel: Kernel, index: Index, memory: int) -> None:
        most = min(_SAMPLE, int((memory / _BYTES_PER_ENTRY) ** 0.5))
        sample = index[:: -(-len(index) // most)]
        self._block = kernel.block(sample, sample)
        self._size, self._magnitude = len(index), float(np.abs(self._block).max())
        self.asymmetry = float(np.abs(self._block - self._block.T).max())

    @property
    def looks_symmetric(self) -> bool:
        return self.asymmetry <= _ANY_ERROR * self._magnitude

    def explains(self, asymmetry: float) -> bool:
        """Two entries may be rounded in opposite directions."""
        return asymmetry <= 2 * (self._float_error + self._decimal_error)

    def shifts(self) -> Iterator[float]:
        """Rising multiples of the identity to try, up to the most that rounding can call for."""
        # Independent errors add up to √n times one of them. Those of decimals can line up.
        scattered = self._float_error * self._size**0.5
        most = scattered + self._decimal_error * self._size
        defect = self._defect()
        if defect >= most:
            return
        shift = _FIRST_MARGIN * defect * (self._size / len(self._block)) ** 0.5
        shift = max(shift, _LEAST_SHIFT * scattered)
        while shift < most:
            yield shift
            shift *= 2
        yield most

    def _defect(self) -> float:
        """Minus the lowest eigenvalue on vectors of sum zero, which are all that an SVM sees."""
        block = (self._block + self._block.T) / 2
        block -= block.mean(axis=0)
        block -= block.mean(axis=1, keepdims=True)
        return -float(eigvalsh(block, subset_by_index=(0, 0))[0])

    @cached_property
    def _float_error(self) -> float:
        kinds = (error for kind, error in _ERROR_OF.items() if _fits(self._block, kind))
        return max(kinds, default=_ANY_ERROR) * self._magnitude

    @cached_property
    def _decimal_error(self) -> float:
        """Half a unit of the last digit, if the entries have only a few."""
        entries = np.abs(self._block[np.abs(self._block) > _ANY_ERROR * self._magnitude])
        decades = 10 ** np.ceil(np.log10(entries) - _STORAGE_ERROR)
        for digits in range(1, _DIGITS.stop):
            whole = entries / decades * 10**digits
            if (np.abs(whole - whole.round()) <= _STORAGE_ERROR * whole).all():
                return 0.5 * decades.max() / 10**digits if digits in _DIGITS else 0.0
        return 0.0


def _fits(block: Array, kind: type) -> bool:
    return np.array_equal(block, block.astype(kind))
