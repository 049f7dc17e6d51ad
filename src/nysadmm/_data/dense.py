"""A dense float32 or float64 array, contiguous along at least one axis."""

import numpy as np

from nysadmm import _core
from nysadmm._data.base import LocalData
from nysadmm._typing import Array, Index, Precision, Vector

_SMALL = 2**20  # bytes; the cache of the processor makes any column of such an array cheap
_TILE = 2**23


class DenseData(LocalData):
    """Reading a few columns of an array stored by rows costs nearly a whole pass. So the
    columns in use are kept in a panel, which never holds more than `panel_share` of them.
    """

    def __init__(self, array: Array, panel_share: float = 1 / 3) -> None:
        super().__init__(array.shape)
        self._array = array
        self._by_rows = array.strides[1] == array.itemsize
        self._panel_share = panel_share if self._by_rows and array.nbytes > _SMALL else 0
        self._reset()

    def _reset(self) -> None:
        rows, width = self.shape
        fitting = self.memory * 3 // 4 // (rows * self._array.itemsize)
        self._capacity = min(int(width * self._panel_share), fitting)
        self._tile_bytes = min(_TILE, self.memory // 4)
        self._panel: Array | None = None
        self._slots = np.full(width if self._capacity else 0, -1)
        self._used = 0

    def _view(self, columns: Index | None, scale: Vector | None = None) -> _core.Dense:
        array, index = self._array, columns
        if columns is not None and 0 < len(columns) <= self._capacity:
            array, index = self._from_panel(columns)
        elif columns is None or self._by_rows:
            self.passes += 1
        return _core.Dense(array, index, self._center_of(columns), scale, self._tile_bytes)

    def _from_panel(self, columns: Index) -> tuple[Array, Index]:
        missing = columns[self._slots[columns] < 0]
        if self._panel is None or self._used + len(missing) > self._capacity:
            # A new array, because an operator may still be reading the old one.
            self._panel = None
            self._panel = np.empty((self._capacity, self.shape[0]), self._array.dtype)
            self._slots[:], self._used, missing = -1, 0, columns
        if len(missing):
            missing = np.sort(missing)
            start, self._used = self._used, self._used + len(missing)
            _core.copy_columns(self._array, missing, self._panel[start : self._used])
            self._slots[missing] = np.arange(start, self._used)
            self.passes += 1
        return self._panel.T, self._slots[columns]

    def gram(self, weights: Vector, columns: Index, known: int, dtype: Precision) -> Array:
        return self._view(columns).gram(weights, known, dtype)
