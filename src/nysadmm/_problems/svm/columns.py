"""Products with columns of the kernel, keeping as many columns as fit."""

import numpy as np

from nysadmm import _core
from nysadmm._data.kernels import Kernel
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
        """K[:, index] @ weights. `worth_keeping` marks all the columns likely to be used again."""
        held = self._slot[index] >= 0
        result = self._held_product(index[held], weights[held])
        index, weights = index[~held], weights[~held]
        self._admit(index[worth_keeping[index]], worth_keeping)
        held = self._slot[index] >= 0
        result += self._held_product(index[held], weights[held])
        if not held.all():
            result += self._kernel.product(self._all, index[~held], weights[~held], self._dtype)
        return result

    def _held_product(self, index: Index, weights: Vector) -> Vector:
        if len(index) == 0:
            return np.zeros(len(self._all))
        return _core.Dense(self._store.T, self._slot[index]).matvec(weights)

    def _admit(self, index: Index, worth_keeping: Mask) -> None:
        if self._used + len(index) > len(self._store):
            self._evict(worth_keeping)
        index = index[: len(self._store) - self._used]
        start, self._used = self._used, self._used + len(index)
        self._kernel.fill(index, self._all, self._store[start : self._used])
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
