"""Kernel matrices between two sets of rows, computed a block at a time in bounded memory."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from nysadmm import _core
from nysadmm._data.sparse import column_counts
from nysadmm._runtime import costs
from nysadmm._runtime.deadline import NEVER
from nysadmm._runtime.threads import lend_cores
from nysadmm._typing import Array, Index, Mask, Precision, Vector

_LONGEST_BLOCK = 4096  # rows
_WORK_PER_BLOCK = 5e8  # little enough for Ctrl-C to get through
_SYMMETRIC_BLOCK = 1024
_FUNCTION_BLOCK = 512  # rows: a user's function may be slow, and cannot be cut short
# The squared lengths of rows, scaled by √gamma, beyond which RBF values lose a 1e-11 of their size:
_REMOTE_IF_CENTRED = 1e9  # to the rounding of the centred entries
_REMOTE_IF_SPARSE = 1e4  # to cancellation in ‖a‖² + ‖b‖² - 2a·b
_SPARSE_ENTRY, _SPARSE_TERM = 6, 2  # the work of an entry, and of each product in it
_FREQUENT = 0.18  # the density from which a column's products cost less in gemm
_FLOAT32_RANGE = 1e30  # for an entry or a squared length, with room for sums of them
FLOAT32_CUTOFF = 2e-11  # the core rounds smaller RBF values to zero


class Tiles:
    """The blocks of a symmetric product, kept for the next one as far as they fit."""

    def __init__(self, dtype: Precision, memory: int) -> None:
        self.dtype, self._room = dtype, memory
        self._kept: dict[tuple[int, int], _core.Dense] = {}

    def get(
        self, fill: Callable[[Index, Index, Array], None], index: Index, down: slice, across: slice
    ) -> _core.Dense:
        if (tile := self._kept.get(corner := (down.start, across.start))) is None:
            rows, columns = index[down], index[across]
            fill(rows, columns, block := np.empty((len(rows), len(columns)), self.dtype))
            tile = _core.Dense(block)
            if block.nbytes <= self._room:
                self._kept[corner], self._room = tile, self._room - block.nbytes
        return tile


class Kernel(ABC):
    """K(left[i], right[j]). It allocates at most about `memory` bytes beyond its results."""

    is_psd = False  # by construction, so that it need not be checked
    entry_work = 1.0  # the cost of one entry
    worth_caching = True
    deadline = NEVER  # past it, work of more than one block raises OutOfTime

    def __init__(self, row_bytes: int, memory: int, longest: int = _LONGEST_BLOCK) -> None:
        interruptible = min(longest, int((_WORK_PER_BLOCK / self.entry_work) ** 0.5))
        self._step = max(1, min(memory // (4 * row_bytes), int(memory**0.5) // 8, interruptible))

    def _blocks(self, count: int, longest: int = _LONGEST_BLOCK) -> Iterator[slice]:
        pieces = -(-count // min(self._step, longest))
        for k in range(pieces):
            if k:
                self.deadline.check()
            yield slice(count * k // pieces, count * (k + 1) // pieces)

    @abstractmethod
    def _fill(self, rows: Index, columns: Index, out: Array) -> None:
        """A block that is small enough to make at once."""

    def fill(self, rows: Index, columns: Index, out: Array) -> None:
        """out = K[rows][:, columns]"""
        for down in self._blocks(len(rows)):
            for across in self._blocks(len(columns)):
                self._fill(rows[down], columns[across], out[down, across])

    def block(self, rows: Index, columns: Index) -> Array:
        """In float64."""
        self.fill(rows, columns, out := np.empty((len(rows), len(columns))))
        return out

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

    def symmetric_product(self, index: Index, weights: Array, tiles: Tiles | None = None) -> Array:
        """As `product` on these rows and columns, from each pair of blocks once."""
        result, tiles = np.zeros(weights.shape), tiles or Tiles(np.float64, 0)
        blocks = list(self._blocks(len(index), _SYMMETRIC_BLOCK))
        for count, down in enumerate(blocks, 1):
            for across in blocks[:count]:
                if count > 1:
                    self.deadline.check()
                tile = tiles.get(self._fill, index, down, across)
                if across == down:
                    result[..., down] += tile.matvec(weights[..., down])
                    continue
                own, mirrored = _core.both_products(tile, weights[..., across], weights[..., down])
                result[..., down] += own
                result[..., across] += mirrored
        return result

    def asymmetry(self, index: Index) -> float:
        """The largest entry of K - Kᵀ on these rows."""
        largest = 0.0
        for down in self._blocks(len(index)):
            for across in self._blocks(down.stop):
                block, mirrored = self.block_and_mirror(index[down], index[across])
                largest = max(largest, float(np.abs(block - mirrored).max()))
        return largest

    def block_and_mirror(self, rows: Index, columns: Index) -> tuple[Array, Array]:
        """The same block of K and of Kᵀ."""
        return self.block(rows, columns), self.block(columns, rows).T

    def diagonal(self) -> Vector | None:
        """None unless it is cheap."""
        return None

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

    def symmetric_product(self, index: Index, weights: Array, tiles: Tiles | None = None) -> Array:
        return self.product(index, index, weights, np.float64)

    def diagonal(self) -> Vector:
        return self._matrix.diagonal().astype(np.float64)


class Repaired(Kernel):
    """(K + Kᵀ) / 2 if `averaged`, or else K, plus `shift` times the identity."""

    def __init__(self, given: Kernel, averaged: bool, shift: float, memory: int) -> None:
        self._given, self._averaged, self._shift = given, averaged, shift
        self.entry_work = (1 + averaged) * given.entry_work
        self.worth_caching = True  # its products are made of blocks, which cost more than a read
        super().__init__(8, memory, _FUNCTION_BLOCK)

    def _fill(self, rows: Index, columns: Index, out: Array) -> None:
        if self._averaged:
            out[...] = np.add(*self._given.block_and_mirror(rows, columns)) / 2
        else:
            self._given.fill(rows, columns, out)
        out[rows[:, None] == columns] += self._shift

    def diagonal(self) -> Vector | None:
        given = self._given.diagonal()
        return None if given is None else given + self._shift


class Function(Kernel):
    """A user's function from two matrices of rows to their kernel matrix.

    Sparse rows reach it in the class that they have here.
    """

    entry_work = 16.0

    def __init__(
        self, function: Callable[[Any, Any], Any], left: Any, right: Any, memory: int
    ) -> None:
        self._function, self._classes = function, (type(left), type(right))
        self._sides = [side.tocsr() if sparse.issparse(side) else side for side in (left, right)]
        row_length = min(left.shape[1], self._sides[0].size // left.shape[0] + 1)
        super().__init__(8 * row_length, memory, _FUNCTION_BLOCK)

    def _rows(self, side: int, index: Index) -> Any:
        rows = self._sides[side][index].astype(np.float64)
        return self._classes[side](rows) if sparse.issparse(rows) else rows

    def _fill(self, rows: Index, columns: Index, out: Array) -> None:
        left, right = self._rows(0, rows), self._rows(1, columns)
        with lend_cores():
            block = self._function(left, right)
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
