"""A CSR or CSC matrix of float32 or float64 values, without duplicate entries."""

from typing import Any

import numpy as np

from nysadmm import _core
from nysadmm._data.base import LocalData
from nysadmm._typing import Array, Index, Precision, Vector


class SparseData(LocalData):
    """The columns in use are copied, still sparse, unless they are most of the matrix."""

    def __init__(self, matrix: Any) -> None:
        super().__init__(matrix.shape)
        self._given = matrix
        self._reset()

    def _reset(self) -> None:
        self._panel: tuple[Index, Any] | None = None
        self._matrix, self._implicit_center = self._given, self.center
        if self.center is not None:
            self._center_full_columns(self._given, self.center)

    def _center_full_columns(self, matrix: Any, center: Vector) -> None:
        """Centring after a product loses the digits of a column whose mean dwarfs its spread.
        Such a column has no zeros, so it can be centred beforehand and stay as sparse.
        """
        rows, width = self.shape
        by_rows, lengths = matrix.format == "csr", np.diff(matrix.indptr)
        full = (np.bincount(matrix.indices, minlength=width) if by_rows else lengths) == rows
        if not full.any():
            return
        spread = _core.Sparse(matrix, center).squares(np.full(rows, 1 / rows))
        shift = np.where(full & (center**2 > 1e4 * spread), center, 0)
        if shift.any():
            values = matrix.data - (shift[matrix.indices] if by_rows else shift.repeat(lengths))
            self._matrix = type(matrix)((values, matrix.indices, matrix.indptr), self.shape)
            self._implicit_center = center - shift

    def _center_of(self, columns: Index | None) -> Vector | None:
        center = self._implicit_center
        return center if center is None or columns is None else center[columns]

    def _columns(self, columns: Index) -> Any:
        if self._panel is None or not np.array_equal(columns, self._panel[0]):
            self._panel = None
            everything = np.array_equal(columns, np.arange(self.shape[1]))
            self._panel = columns, self._matrix if everything else self._matrix[:, columns]
            self.passes += self._matrix.format == "csr"
        return self._panel[1]

    def _view(self, columns: Index | None, scale: Vector | None = None) -> _core.Sparse:
        self.passes += columns is None
        matrix = self._matrix if columns is None else self._columns(columns)
        return _core.Sparse(matrix, self._center_of(columns), scale)

    def matvec(self, x: Array, columns: Index | None = None) -> Array:
        if columns is None:
            return super().matvec(x)
        # Padding with zeros costs nothing in CSC form, and no more than a copy would in CSR.
        padded = np.zeros((*x.shape[:-1], self.shape[1]))
        padded[..., columns] = x
        self.passes += self._matrix.format == "csr"
        return _core.Sparse(self._matrix, self._center_of(None)).matvec(padded)

    def gram(self, weights: Vector, columns: Index, known: int, dtype: Precision) -> Array:
        panel = self._columns(columns)
        fresh = panel.tocsc()[:, known:] if known else panel.tocsc()
        strip = np.empty((len(columns) - known, len(columns)), dtype)
        left = _core.Sparse(fresh, self._center_of(columns[known:]))
        _core.sparse_product(
            left, weights, _core.Sparse(panel.tocsr(), self._center_of(columns)), strip
        )
        return strip

    def work(self, columns: Index, known: int) -> tuple[float, float]:
        stored, size = self._columns(columns).nnz, len(columns)
        pairs = stored**2 / self.shape[0] * (1 - known / size)
        return 4 * pairs + 4 * size * (size - known), 8 * stored + 4 * self.shape[0]
