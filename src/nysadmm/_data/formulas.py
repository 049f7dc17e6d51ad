"""The built-in kernels: RBF, polynomial and linear."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from nysadmm import _core
from nysadmm._data.kernels import Kernel, Tiles
from nysadmm._data.sparse import column_counts
from nysadmm._runtime import costs
from nysadmm._typing import Array, Index, Mask, Precision, Vector

# The squared lengths of rows, scaled by √gamma, beyond which RBF values lose a 1e-11 of their size:
_REMOTE_IF_CENTRED = 1e9  # to the rounding of the centred entries
_REMOTE_IF_SPARSE = 1e4  # to cancellation in ‖a‖² + ‖b‖² - 2a·b
_SPARSE_ENTRY, _SPARSE_TERM = 6, 2  # the work of an entry, and of each product in it
_FREQUENT = 0.18  # the density from which a column's products cost less in gemm
_FLOAT32_RANGE = 1e30  # for an entry or a squared length, with room for sums of them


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
            # Only dense rows can be centred, which the RBF needs far from the origin.
            near = degree is not None or gamma * float(center @ center) < 1e3
            if near and _SPARSE_ENTRY + 2 * _SPARSE_TERM * per_row**2 / width < self.entry_work:
                self._stay_sparse, self.entry_work = True, _sparse_entry_work(right)
                width = int(2 * per_row) + 1
        self.worth_caching = self.entry_work > 2
        super().__init__(8 * width, memory)
        self._packed: list[tuple[Index, Array] | None] = [None, None]
        self._keep_float32 = left is right and 8 * left.shape[0] * width <= memory
        self._float32: Array | None = None
        self._gamma, self._degree, self._coef0 = gamma, degree, coef0

    @cached_property
    def _squared_lengths(self) -> tuple[Vector, Vector]:
        """Of the rows on each side, as they enter the inner products."""
        left = self._measure(self._left)
        return left, left if self._right is self._left else self._measure(self._right)

    def _measure(self, rows: Any) -> Vector:
        ones, everything = np.ones(rows.shape[1]), np.arange(rows.shape[0])
        if self._stay_sparse:
            return self._gamma * _core.Sparse(rows.T).squares(ones)
        blocks = (everything[span] for span in self._blocks(len(everything)))
        packed = (self._pack_anew(rows, index, np.float64) for index in blocks)
        return np.concatenate([_core.Dense(block.T).squares(ones) for block in packed])

    def _remote(self, rows: Index, columns: Index) -> tuple[Mask, Mask] | None:
        """The rows and columns between which inner products lose the RBF's distances, if any."""
        if self._degree is not None:
            return None
        limit = _REMOTE_IF_SPARSE if self._stay_sparse else _REMOTE_IF_CENTRED
        left, right = self._squared_lengths
        down, across = left[rows] > limit, right[columns] > limit
        return (down, across) if down.any() and across.any() else None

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
            self._fill_sparse(rows, columns, out)
        else:
            left, right = self._pack(0, rows, out.dtype), self._pack(1, columns, out.dtype)
            _core.kernel_block(self._map, left, right, out)
        if remote := self._remote(rows, columns):
            left, right = self._left[rows[remote[0]]], self._right[columns[remote[1]]]
            left, right = (sparse.csr_array(side).sorted_indices() for side in (left, right))
            out[np.ix_(*remote)] = _core.rbf_from_differences(left, right, self._gamma)

    def _fill_sparse(self, rows: Index, columns: Index, out: Array) -> None:
        left, right = self._left[rows].T, self._right[columns].T.tocsr()
        frequent = np.flatnonzero(np.diff(right.indptr) > _FREQUENT * len(columns))
        down, across = self._squared_lengths
        sides = _core.Sparse(left), down[rows], _core.Sparse(right), across[columns]
        _core.sparse_kernel_block(self._map, self._gamma, *sides, frequent, out)

    def _product(self, rows: Index, columns: Index, weights: Array, dtype: Precision) -> Array:
        if self._stay_sparse or self._remote(rows, columns):
            return super()._product(rows, columns, weights, dtype)
        left, right = self._pack(0, rows, dtype), self._pack(1, columns, dtype)
        return _core.kernel_product(self._map, left, right, weights)

    def diagonal(self) -> Vector:
        squares = self._squared_lengths[0]
        if self._degree is None:
            return np.ones(len(squares))
        return (squares + self._coef0) ** self._degree

    def suits_float32(self) -> bool:
        """Whether the values keep clear of float32's limits, and a sample of being constant."""
        if not max(self._squared_lengths[0].max(), self.diagonal().max()) < _FLOAT32_RANGE:
            return False
        sample = np.arange(0, self._left.shape[0], -(-self._left.shape[0] // 64))
        values = self.block(sample, sample)
        size = np.abs(values).max()
        far_out = self._map["rbf"] and np.median(values) < 1e-10
        return bool(1e-10 < size < 1e10 and np.ptp(values) > 1e-3 * size and not far_out)

    def float32_rounding(self) -> Vector | None:
        if not self._map["rbf"]:
            return None
        # The exponent 2 a·b - ‖a‖² - ‖b‖² is a sum of rounded terms, and
        # 2 Σ|a b| ≤ ‖a‖² + ‖b‖². The constants cover the inputs' rounding, and that of exp.
        roundings = 1 if self._stay_sparse else _core.roundings(self._left.shape[1]) + 12
        rounding = 1.1 * 2.0**-24 * (roundings * self._squared_lengths[0] + 8)
        return rounding if rounding.max() < 0.01 else None


class Linear(Formula):
    """A Aᵀ, applied as two products with A. Centring A leaves the SVM's solution as it is."""

    def __init__(self, rows: Any, center: Vector, memory: int) -> None:
        super().__init__(rows, rows, center, 1.0, 1, 0.0, memory)
        self.rows, self.worth_caching = rows, False
        self.center = None if self._stay_sparse else center
        self.matrix = matrix_of(rows, self.center)

    def primal(self, beta: Array) -> tuple[Array, Any]:
        """The weight of each column, and what the centring adds to the intercept."""
        coef = self.matrix.rmatvec(beta)
        return coef, 0.0 if self.center is None else -(coef @ self.center)

    def symmetric_product(self, index: Index, weights: Array, tiles: Tiles | None = None) -> Array:
        return self.product(index, index, weights, np.float64)

    def product(self, rows: Index, columns: Index, weights: Array, dtype: Precision) -> Array:
        padded = np.zeros((*weights.shape[:-1], self.matrix.rows))
        padded[..., columns] = weights
        return self.matrix.matvec(self.matrix.rmatvec(padded))[..., rows]


def _sparse_entry_work(rows: Any) -> float:
    densities = np.minimum(column_counts(rows) / max(rows.shape[0], 1), _FREQUENT)
    return _SPARSE_ENTRY + _SPARSE_TERM * float(densities @ densities)


def matrix_of(rows: Any, center: Vector | None = None) -> _core.Matrix:
    return _core.Sparse(rows, center) if sparse.issparse(rows) else _core.Dense(rows, None, center)


def _dense_rows(rows: Any, index: Index) -> Array:
    if sparse.issparse(rows):
        return rows[index].toarray()
    copy = np.empty((len(index), rows.shape[1]), rows.dtype)
    _core.copy_columns(rows.T, index, copy)
    return copy
