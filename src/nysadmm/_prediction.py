"""Applying linear models to new rows, in whichever form those have."""

from typing import Any

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import LinearOperator

from nysadmm._typing import Array

_BLOCK = 2**23  # entries of A: NumPy converts all that it is given to float64


def _softmax(eta: Any) -> Any:
    odds = np.exp(eta - eta.max(axis=-1, keepdims=True))
    return odds / odds.sum(axis=-1, keepdims=True)


_MEANS: dict[Any, Any] = {
    "identity": lambda eta: eta,
    "logit": special.expit,
    "log": np.exp,
    "softmax": _softmax,
}


def predicted(A: Any, x: Array, intercept: Array, link: str | None, mean: bool, offset: Any) -> Any:
    """x and the intercept have a model on their first axis, as has the result, lazy if A is."""
    if mean and link not in _MEANS:
        raise ValueError(
            "mean must be False for this result: its loss has no mean, or it was stored without one"
        )
    lazy, (models, columns, *outputs) = hasattr(A, "dask"), x.shape
    if not (lazy or sparse.issparse(A) or isinstance(A, LinearOperator)):
        A = _numbers("A", A)
    if len(A.shape) != 2 or A.shape[1] != columns:
        raise ValueError(f"A must be a matrix with {columns} columns, got shape {A.shape}")
    with np.errstate(all="ignore"):
        product = _product(A, x.swapaxes(0, 1).reshape(columns, -1))
    if not (lazy or np.isfinite(product).all()):
        raise ValueError("A contains NaN or infinity, or values so large that products overflow")
    if offset is not None:
        offset = offset if hasattr(offset, "dask") else _numbers("offset", offset)
        if offset.shape not in ((), A.shape[:1]):
            raise ValueError(f"offset must have one value for each row of A, got {offset.shape}")
        product = product + offset[..., None]
    eta = product.T if not outputs else product.reshape(-1, models, *outputs).swapaxes(0, 1)
    eta = eta + intercept[:, None]
    return _MEANS[link](eta) if mean else eta


def _product(A: Any, x: Array) -> Any:
    if isinstance(A, LinearOperator):  # whose product with a block may be wrong
        return np.column_stack([A.matvec(column) for column in np.ascontiguousarray(x.T)])
    if not isinstance(A, np.ndarray) or A.size <= _BLOCK:
        return A @ x
    step = max(1, _BLOCK // A.shape[1])
    return np.concatenate([A[first : first + step] @ x for first in range(0, len(A), step)])


def _numbers(name: str, value: Any) -> Array:
    try:
        array = np.asarray(value)
        return array if array.dtype.kind in "biuf" else array.astype(object).astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from None
