"""Kernel matrices between two sets of rows, computed a block at a time in bounded memory."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from nysadmm import _core
from nysadmm._runtime import costs
from nysadmm._runtime.threads import lend_cores
from nysadmm._typing import Array, Index, Precision, Vector

_LONGEST_BLOCK = 4096  # rows
_WORK_PER_BLOCK = 5e8  # little enough for Ctrl-C to get through
_SYMMETRIC_BLOCK = 1024
FLOAT32_CUTOFF = 2e-11  # the core rounds smaller RBF values to zero


class Kernel(ABC):
    """K(left[i], right[j]). It allocates at most about `memory` bytes beyond its results."""

    is_psd = False  # by construction, so that it need not be checked
    entry_work = 1.0  # the cost of one entry
    worth_caching = True

    def __init__(self, row_bytes: int, memory: int) -> None:
        interruptible = int((_WORK_PER_BLOCK / self.entry_work) ** 0.5)
        self._step = max(1, min(memory // (4 * row_bytes), int(memory**0.5) // 8, interruptible))

    def _blocks(self, count: int, longest: int = _LONGEST_BLOCK) -> Iterator[slice]:
        pieces = -(-count // min(self._step, longest))
        return (slice(count * k // pieces, count * (k + 1) // pieces) for k in range(pieces))

    @abstractmethod
    def _fill(self, rows: Index, columns: Index, out: Array) -> None:
        """A block that is small enough to make at once."""

    def fill(self, rows: Index, columns: Index, out: Array) -> None:
        """out = K[rows][:, columns]"""
        for down in self._blocks(len(rows)):
            for across in self._blocks(len(columns)):
                self._fill(rows[down], columns[across], out[down, across])

    def _product(self, rows: Index, columns: Index, weights: Array, dtype: Precision) -> Array:
        block = np.empty((len(rows), len(columns)), dtype)
        self._fill(rows, columns, block)
        return _core.Dense(block).matvec(weights)

    def product(self, rows: Index, columns: Index, weights: Array, dtype: Precision) -> Array:
        """K[rows][:, columns] times a vector, or times each row of a block. Sums are float64."""
        block = np.atleast_2d(weights)
        result = np.zeros((len(block), len(rows)))
        for across in self._blocks(len(columns)):
            part = np.ascontiguousarray(block[:, across])
            for down in self._blocks(len(rows)):
                result[:, down] += self._product(rows[down], columns[across], part, dtype)
        return result if weights.ndim == 2 else result[0]

    def symmetric_product(self, index: Index, weights: Vector) -> Vector:
        """K[index][:, index] @ weights in float64, computing each pair of blocks once."""
        result, blocks = np.zeros(len(index)), list(self._blocks(len(index), _SYMMETRIC_BLOCK))
        for count, down in enumerate(blocks, 1):
            for across in blocks[:count]:
                block = np.empty((down.stop - down.start, across.stop - across.start))
                self._fill(index[down], index[across], block)
                result[down] += _core.Dense(block).matvec(weights[across])
                if across != down:
                    result[across] += _core.Dense(block).rmatvec(weights[down])
        return result

    def suits_float32(self) -> bool:
        return False

    def float32_rounding(self) -> Vector | None:
        """r such that a float32 entry k is within k (r[i] + r[j]) + FLOAT32_CUTOFF of K[i, j]."""
        return None


class Precomputed(Kernel):
    worth_caching = False

    def __init__(self, matrix: Array, memory: int) -> None:
        super().__init__(8, memory)
        self._matrix = matrix

    def _fill(self, rows: Index, columns: Index, out: Array) -> None:
        out[...] = self._matrix[np.ix_(rows, columns)]

    def product(self, rows: Index, columns: Index, weights: Array, dtype: Precision) -> Array:
        return _core.Dense(self._matrix, columns).matvec(weights)[..., rows]


class Function(Kernel):
    """A user's function from two matrices of rows to their kernel matrix."""

    entry_work = 16.0

    def __init__(
        self, function: Callable[[Any, Any], Any], left: Any, right: Any, memory: int
    ) -> None:
        super().__init__(8 * min(left.shape[1], left.size // left.shape[0] + 1), memory)
        self._function, self._left, self._right = function, left, right

    def _fill(self, rows: Index, columns: Index, out: Array) -> None:
        left, right = self._left[rows], self._right[columns]
        with lend_cores():
            block = self._function(left.astype(np.float64), right.astype(np.float64))
        block = block.toarray() if sparse.issparse(block) else np.asarray(block)
        if block.shape != out.shape:
            raise ValueError(f"kernel must return shape {out.shape}, got {block.shape}")
        if block.dtype.kind == "c" or not np.isfinite(block).all():
            raise ValueError("kernel returned values that are not real and finite")
        out[...] = block


class Formula(Kernel):
    """exp(-gamma ‖a - b‖²) if `degree` is None, else (gamma (a - center)·(b - center) + coef0)
    to that power. Rows are dense, or in CSR form.
    """

    def __init__(
        self,
        left: Any,
        right: Any,
        center: Vector,
        gamma: float,
        degree: int | None,
        coef0: float,
        memory: int,
    ) -> None:
        self._left, self._right, self._center, self._root = left, right, center, gamma**0.5
        self._map = {"rbf": degree is None, "degree": degree or 0, "coef0": coef0}
        self.is_psd = degree is None or degree <= 1 or coef0 >= 0
        width = left.shape[1]
        self.entry_work = 1 + width * costs.MULTIPLY_ADD
        self._stay_sparse = False
        if sparse.issparse(left) and sparse.issparse(right):
            per_row = right.nnz / max(right.shape[0], 1)
            sparse_work = 6 + 4 * per_row**2 / width
            # Only dense rows can be centred, which the RBF needs far from the origin.
            near = degree is not None or gamma * float(center @ center) < 1e3
            if near and sparse_work < self.entry_work:
                self._stay_sparse, self.entry_work, width = True, sparse_work, int(2 * per_row) + 1
        self.worth_caching = self.entry_work > 2
        super().__init__(8 * width, memory)
        self._packed: list[tuple[Index, Array] | None] = [None, None]
        self._keep_float32 = left is right and 8 * left.shape[0] * width <= memory
        self._float32: Array | None = None

    def _pack(self, side: int, index: Index, dtype: Any) -> Array:
        if self._keep_float32 and dtype == np.float32 and (np.diff(index) == 1).all():
            if self._float32 is None:
                self._float32 = self._pack_anew(self._left, np.arange(self._left.shape[0]), dtype)
            return self._float32[index[0] : index[-1] + 1]
        last = self._packed[side]
        if last is None or last[1].dtype != dtype or not np.array_equal(last[0], index):
            packed = self._pack_anew((self._left, self._right)[side], index, dtype)
            last = self._packed[side] = index, packed
        return last[1]

    def _pack_anew(self, rows: Any, index: Index, dtype: Any) -> Array:
        if sparse.issparse(rows) or rows.strides[1] != rows.itemsize:
            rows, index = _dense_rows(rows, index), np.arange(len(index))
        return _core.pack_rows(rows, index, self._center, self._root, dtype)

    def _fill(self, rows: Index, columns: Index, out: Array) -> None:
        if self._stay_sparse:
            out[...] = self._sparse_block(rows, columns)
        else:
            left, right = self._pack(0, rows, out.dtype), self._pack(1, columns, out.dtype)
            _core.kernel_block(self._map, left, right, out)

    def _sparse_block(self, rows: Index, columns: Index) -> Array:
        ones = np.ones(self._left.shape[1])
        left, right = (
            _core.Sparse(block, None, np.full(block.shape[1], self._root))
            for block in (self._left[rows].T, self._right[columns].T.tocsr())
        )
        products = np.empty((len(rows), len(columns)))
        _core.sparse_product(left, ones, right, products)
        _core.map_products(self._map, products, left.squares(ones), right.squares(ones))
        return products

    def _product(self, rows: Index, columns: Index, weights: Array, dtype: Precision) -> Array:
        if self._stay_sparse:
            return super()._product(rows, columns, weights, dtype)
        left, right = self._pack(0, rows, dtype), self._pack(1, columns, dtype)
        return _core.kernel_product(self._map, left, right, weights)

    def suits_float32(self) -> bool:
        """Whether a sample of the values keeps clear of float32's limits, and of being constant."""
        sample = np.arange(0, self._left.shape[0], -(-self._left.shape[0] // 64))
        values = np.empty((len(sample), len(sample)))
        self.fill(sample, sample, values)
        size = np.abs(values).max()
        far_out = self._map["rbf"] and np.median(values) < 1e-10
        return bool(1e-10 < size < 1e10 and np.ptp(values) > 1e-3 * size and not far_out)

    def float32_rounding(self) -> Vector | None:
        if not self._map["rbf"] or self._stay_sparse:
            return None
        # The exponent 2 a·b - ‖a‖² - ‖b‖² is a sum of rounded terms, and
        # 2 Σ|a b| ≤ ‖a‖² + ‖b‖². The constants cover the inputs' rounding, and that of exp.
        everything = np.arange(self._left.shape[0])
        blocks = (
            self._pack(0, everything[rows], np.float32) for rows in self._blocks(len(everything))
        )
        width = self._left.shape[1]
        norms = np.concatenate([_core.Dense(block.T).squares(np.ones(width)) for block in blocks])
        rounding = 1.1 * 2.0**-24 * ((_core.roundings(width) + 12) * norms + 8)
        return rounding if rounding.max() < 0.01 else None


class Linear(Formula):
    """A Aᵀ, applied as two products with A. Centring A leaves the SVM's solution as it is."""

    def __init__(self, rows: Any, center: Vector, memory: int) -> None:
        super().__init__(rows, rows, center, 1.0, 1, 0.0, memory)
        self.worth_caching = False
        self.center = None if self._stay_sparse else center
        self.matrix = matrix_of(rows, self.center)

    def symmetric_product(self, index: Index, weights: Vector) -> Vector:
        return self.product(index, index, weights, np.float64)

    def product(self, rows: Index, columns: Index, weights: Array, dtype: Precision) -> Array:
        padded = np.zeros((*weights.shape[:-1], self.matrix.rows))
        padded[..., columns] = weights
        return self.matrix.matvec(self.matrix.rmatvec(padded))[..., rows]


def matrix_of(rows: Any, center: Vector | None = None) -> _core.Matrix:
    return _core.Sparse(rows, center) if sparse.issparse(rows) else _core.Dense(rows, None, center)


def _dense_rows(rows: Any, index: Index) -> Array:
    if sparse.issparse(rows):
        return rows[index].toarray()
    copy = np.empty((len(index), rows.shape[1]), rows.dtype)
    _core.copy_columns(rows.T, index, copy)
    return copy
