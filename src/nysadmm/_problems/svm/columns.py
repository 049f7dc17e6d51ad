"""Products with columns of the kernel, keeping as many columns as fit."""

import numpy as np

from nysadmm import _core
from nysadmm._data.kernels import FLOAT32_CUTOFF, Kernel
from nysadmm._typing import Index, Mask, Precision, Vector


class KernelColumns:
    def __init__(self, kernel: Kernel, size: int, dtype: Precision, memory: int) -> None:
        self._kernel, self._dtype, self._all = kernel, dtype, np.arange(size)
        fitting = memory // (size * np.dtype(dtype).itemsize)
        capacity = min(size, fitting) if kernel.worth_caching else 0
        self._store = np.empty((capacity, size), dtype)  # pages are touched as it fills
        self._owner = np.full(capacity, -1)
        self._slot = np.full(size, -1)
        self._used = 0

    def product(self, index: Index, weights: Vector, worth_keeping: Mask) -> Vector:
        """K[:, index] @ weights. If not all fit, those marked `worth_keeping` are preferred."""
        held = self._slot[index] >= 0
        result = self._held_product(index[held], weights[held])
        index, weights = index[~held], weights[~held]
        crowded = self._used + len(index) > len(self._store)
        if crowded:
            self._evict(worth_keeping)
        self._admit(index[worth_keeping[index]] if crowded else index)
        held = self._slot[index] >= 0
        result += self._held_product(index[held], weights[held])
        if not held.all():
            result += self._kernel.product(self._all, index[~held], weights[~held], self._dtype)
        return result

    def product_with_bound(self, index: Index, weights: Vector) -> tuple[Vector, Vector]:
        """K[:, index] @ weights from float32 columns, and a bound on each row's rounding error.

        The bound is infinite if there is none, or if the columns are not at hand.
        """
        size = len(self._all)
        rounding = self._kernel.float32_rounding() if (self._slot[index] >= 0).all() else None
        if rounding is None:
            return np.zeros(size), np.full(size, np.inf)
        mass = np.abs(weights)
        bound = rounding * self._held_product(index, mass) + FLOAT32_CUTOFF * mass.sum()
        bound += self._held_product(index, mass * rounding[index])
        return self._held_product(index, weights), bound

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
