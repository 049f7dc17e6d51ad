"""Some rows of an array, an operator or a Dask array, in the same form."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from nysadmm._inputs.data import is_dask_array
from nysadmm._typing import Array
from nysadmm.estimators._vectors import aligned, of_each_block, with_known_chunks


def subset(array: Any, repeats: Any) -> Any:
    """Each row as often as `repeats` says."""
    if not is_dask_array(array):
        return _repeated(array, repeats)
    whole_rows = with_known_chunks(array).rechunk(dict.fromkeys(range(1, array.ndim), -1))
    array, repeats = aligned(whole_rows, repeats)
    chunks = tuple(map(int, of_each_block(np.sum, repeats))), *array.chunks[1:]
    column = repeats if array.ndim == 1 else repeats[:, None]
    return array.map_blocks(_repeated, column, chunks=chunks, meta=array)


def _repeated(array: Any, repeats: Array) -> Any:
    rows = np.repeat(np.arange(len(repeats)), repeats.ravel())
    if isinstance(array, LinearOperator):
        return aslinearoperator(sparse.eye_array(len(repeats), format="csr")[rows]) @ array
    return (array.tocsr() if sparse.issparse(array) else array)[rows]
