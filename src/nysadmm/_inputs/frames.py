"""pandas frames with sparse columns."""

import sys
from typing import Any

import numpy as np
from scipy import sparse

from nysadmm._data.dense import working_dtype
from nysadmm._inputs.arrays import as_real
from nysadmm._typing import Array


def unpack_sparse_columns(name: str, value: Any) -> Any:
    """Such a frame as a matrix, which is sparse if at least half of its columns are.

    Anything else is returned as it is.
    """
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(value, pandas.DataFrame):
        return value
    is_sparse = [isinstance(dtype, pandas.SparseDtype) for dtype in value.dtypes]
    if not any(is_sparse):
        return value
    rows, entries = zip(*(_stored(name, column.array) for _, column in value.items()), strict=True)
    starts = np.cumsum([0, *map(len, rows)])
    matrix = sparse.csc_array((np.concatenate(entries), np.concatenate(rows), starts), value.shape)
    return matrix if np.mean(is_sparse) >= 0.5 else matrix.toarray()


def _stored(name: str, column: Any) -> tuple[Array, Array]:
    """The rows and the values of the entries that may not be zero."""
    fill = getattr(column, "fill_value", None)
    if isinstance(fill, int | float | np.number | np.bool_) and fill == 0:
        rows, values = column.sp_index.indices, as_real(name, column.sp_values)
    else:
        dense = as_real(name, column)
        rows, values = np.flatnonzero(dense), dense[dense != 0]
    return rows, values.astype(working_dtype(values.dtype), copy=False)
