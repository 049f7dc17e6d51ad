"""Choosing the implementation of the data interface for A."""

from typing import Any

from scipy import sparse

from nysadmm._data.base import Data
from nysadmm._data.dense import DenseData
from nysadmm._data.sparse import SparseData
from nysadmm._inputs.matrices import as_dense, as_sparse, readable


def as_data(A: Any, memory: int) -> Data:
    """`memory` is the solve's budget, which a converted copy of A must respect."""
    if isinstance(A, Data):
        return A
    if sparse.issparse(A):
        return SparseData(as_sparse("A", A))
    return DenseData(readable(as_dense("A", A)))
