"""Choosing the implementation of the data interface for A."""

import mmap
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from nysadmm._data.base import Data
from nysadmm._data.dense import DenseData, has_products, is_readable, readable
from nysadmm._data.operator import OperatorData
from nysadmm._data.probing import Products
from nysadmm._data.sparse import SparseData
from nysadmm._data.streamed import StreamedData
from nysadmm._inputs.arrays import check_real_dtype
from nysadmm._inputs.frames import unpack_sparse_columns
from nysadmm._inputs.matrices import as_dense, as_sparse, check_shape
from nysadmm._typing import Array


def is_dask_array(A: Any) -> bool:
    return type(A).__module__.startswith("dask.array")


def is_remote(A: Any) -> bool:
    """Whether A must be reached through products, and never be made an array."""
    return isinstance(A, LinearOperator) or is_dask_array(A)


def as_data(A: Any, memory: int) -> Data:
    """`memory` is the solve's budget, which a converted copy of A must respect."""
    if isinstance(A, Data):
        return A
    A = unpack_sparse_columns("A", A)
    if sparse.issparse(A):
        return SparseData(as_sparse("A", A))
    if is_remote(A):
        check_shape("A", A.shape)
        check_real_dtype("A", np.dtype(A.dtype))
        return _as_operator(A) if isinstance(A, LinearOperator) else _as_cluster(A)
    array = as_dense("A", A)
    too_large_to_convert = not is_readable(array) and 8 * array.size > memory // 8
    return (
        StreamedData(array)
        if too_large_to_convert or _is_mapped(array)
        else DenseData(readable(array))
    )


def _is_mapped(array: Array) -> bool:
    owner: Any = array
    while isinstance(owner, np.ndarray):
        owner = owner.base
    return isinstance(owner, mmap.mmap)


def _as_operator(A: LinearOperator) -> Data:
    rng, (rows, columns) = np.random.default_rng(0), A.shape
    forward = Products("A", A.matvec, A.matmat, rng.standard_normal((2, columns)))
    try:
        adjoint = Products("A's rmatvec", A.rmatvec, A.rmatmat, rng.standard_normal((2, rows)))
    except NotImplementedError:
        raise TypeError("A is a LinearOperator without rmatvec, which solves need") from None
    if not adjoint.is_adjoint_of(forward):
        raise ValueError(
            "A's rmatvec is not the adjoint of its matvec: r @ A.matvec(x) differs from "
            "x @ A.rmatvec(r)"
        )
    return OperatorData(A.shape, forward, adjoint)


def _as_cluster(A: Any) -> Data:
    from nysadmm._data.cluster import ClusterData  # imports dask

    data = ClusterData(A, as_block)
    check_shape("A", data.shape)
    return data


def as_block(block: Any) -> Data:
    if hasattr(block, "to_scipy_sparse"):  # the arrays of the `sparse` package
        block = block.to_scipy_sparse()
    if sparse.issparse(block):
        return SparseData(as_sparse("A", block))
    array = as_dense("A", block)
    return DenseData(array if has_products(array) else readable(array), keep_columns=False)
