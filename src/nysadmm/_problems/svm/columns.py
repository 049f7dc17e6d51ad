"""Products with columns of the kernel, keeping as many columns as fit."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from nysadmm import _core
from nysadmm._data.kernels import FLOAT32_CUTOFF, Kernel
from nysadmm._runtime.deadline import OutOfTime
from nysadmm._typing import Index, Mask, Precision, Vector

_DEAR_ENTRY = 12  # work: a resting variable seldom moves again, and fresh memory is not free


class KernelColumns:
    """It also bounds the rounding error in the sum of its products so far."""

    def __init__(self, kernel: Kernel, size: int, dtype: Precision, memory: int) -> None:
        self._kernel, self._dtype, self._all = kernel, dtype, np.arange(size)
        fitting = memory // (size * np.dtype(dtype).itemsize)
        capacity = min(size, fitting) if kernel.worth_caching else 0
        self._store = np.empty((capacity, size), dtype)  # pages are touched as it fills
        self._owner = np.full(capacity, -1)
        self._slot = np.full(size, -1)
        self._used = 0
        self._rounding = kernel.float32_rounding() if dtype is np.float32 else None
        # K times the sizes of all weights so far, but for those of held columns that are owed.
        self._mass, self._owed = np.zeros((2, size))
        self._total = 0.0

    @contextmanager
    def anew(self) -> Iterator[None]:
        """Begin another sum. If that is cut short, the old one has no bound any more."""
        self._mass[:], self._owed[:], self._total = 0, 0, 0.0
        try:
            yield
        except OutOfTime:
            self._total = np.inf
            raise

    def product(self, index: Index, weights: Vector, free: Mask) -> Vector:
        """K[:, index] @ weights. The columns that are `free` are the likeliest to be used again."""
        held = self._slot[index] >= 0
        result = self._use_held(index[held], weights[held])
        index, weights = index[~held], weights[~held]
        wanted = index if self._kernel.entry_work > _DEAR_ENTRY else index[free[index]]
        if self._used + len(wanted) > len(self._store):
            self._evict(free)
            wanted = index[free[index]]
        self._admit(wanted)
        held = self._slot[index] >= 0
        result += self._use_held(index[held], weights[held])
        return result if held.all() else result + self._use_once(index[~held], weights[~held])

    def error_bound(self) -> Vector:
        """For each row. Infinite if there is none."""
        if self._rounding is None:
            return np.full(len(self._all), np.inf)
        self._pay(np.flatnonzero(self._owed))
        # r[i] + r[j] is at most (1 + r[i] / mean) max(r[j], mean), which takes only one product.
        spread = 1 + self._rounding / self._rounding.mean()
        return spread * self._mass + FLOAT32_CUTOFF * self._total

    def _sizes(self, index: Index, weights: Vector, rounding: Vector) -> Vector:
        self._total += float(np.abs(weights).sum())
        return np.abs(weights) * np.maximum(rounding[index], rounding.mean())

    def _use_held(self, index: Index, weights: Vector) -> Vector:
        if self._rounding is not None:
            self._owed[index] += self._sizes(index, weights, self._rounding)
        return self._held_product(index, weights)

    def _use_once(self, index: Index, weights: Vector) -> Vector:
        if self._rounding is None:
            return self._kernel.product(self._all, index, weights, self._dtype)
        both = np.array([weights, self._sizes(index, weights, self._rounding)])
        result, mass = self._kernel.product(self._all, index, both, self._dtype)
        self._mass += mass
        return result

    def _pay(self, index: Index) -> None:
        self._mass += self._held_product(index, self._owed[index])
        self._owed[index] = 0

    def _held_product(self, index: Index, weights: Vector) -> Vector:
        if len(index) == 0:
            return np.zeros(len(self._all))
        return _core.Dense(self._store.T, self._slot[index]).matvec(weights)

    def _admit(self, index: Index) -> None:
        index = index[: len(self._store) - self._used]
        start = self._used
        self._kernel.fill(index, self._all, self._store[start : start + len(index)])
        self._used += len(index)  # only now, as filling may run out of time
        self._owner[start : self._used] = index
        self._slot[index] = np.arange(start, self._used)

    def _evict(self, worth_keeping: Mask) -> None:
        """Move the last good columns into the holes, which leaves the free room in one piece."""
        owners = self._owner[: self._used]
        good = worth_keeping[owners]
        self._pay(owners[~good & (self._owed[owners] > 0)])
        self._slot[owners[~good]] = -1
        self._used = int(good.sum())
        holes, movers = np.flatnonzero(~good[: self._used]), np.flatnonzero(good[self._used :])
        for hole, mover in zip(holes, movers + self._used, strict=True):
            self._store[hole] = self._store[mover]
            self._owner[hole] = self._owner[mover]
            self._slot[self._owner[hole]] = hole


class ColumnStore:
    """Hands the columns of one solve on to the next, as in a grid over C."""

    def __init__(self) -> None:
        self._held: tuple[Kernel, Precision, KernelColumns] | None = None

    def columns(self, kernel: Kernel, size: int, dtype: Precision, memory: int) -> KernelColumns:
        if self._held is None or self._held[:2] != (kernel, dtype):
            self._held = kernel, dtype, KernelColumns(kernel, size, dtype, memory)
        return self._held[2]
