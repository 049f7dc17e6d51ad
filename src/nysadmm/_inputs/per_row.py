"""Vectors with an entry for each row. A Dask array stays lazy, and is checked block by block."""

from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from nysadmm._inputs import arrays
from nysadmm._typing import Array, Vector


def is_lazy(value: Any) -> bool:
    return type(value).__module__.startswith(("dask.array", "dask.dataframe")) and value.ndim > 0


def lazy_vector(name: str, value: Any, length: int | None = None) -> Any:
    """A one-dimensional Dask array whose chunks are known."""
    array = value.to_dask_array() if hasattr(value, "to_dask_array") else value
    if np.isnan(array.size):
        array = array.copy().compute_chunk_sizes()
    return arrays.one_dimensional(name, array, length)


def mapped(function: Callable[[Array], Vector], vector: Any) -> Any:
    """`function` of a vector, or of each block of a lazy one."""
    if not is_lazy(vector):
        return function(vector)
    return vector.map_blocks(partial(_unless_empty, function), meta=np.zeros(0))


def _unless_empty(function: Callable[[Array], Vector], block: Array) -> Vector:
    return function(block) if len(block) else np.zeros(0)


def as_values(name: str, value: Any, length: int | None = None) -> Any:
    """Finite float64 values."""
    if not is_lazy(value):
        return arrays.as_vector(name, value, length)
    return mapped(partial(arrays.as_vector, name), lazy_vector(name, value, length))


def as_targets(name: str, value: Any) -> Any:
    """As `as_values`, or for several columns a matrix with a line for each."""
    if is_lazy(value):
        value = value.to_dask_array() if hasattr(value, "to_dask_array") else value
        if value.ndim == 2 and value.shape[1] > 1:
            return np.stack([as_values(name, value[:, k]) for k in range(value.shape[1])])
    elif (value := arrays.as_real(name, value)).ndim == 2 and value.size > len(value):
        arrays.check_finite(name, value)
        return np.array(value.T, np.float64, order="C")
    return as_values(name, value)


def as_weights(sample_weight: Any, rows: int) -> Any:
    """A vector, or one number for all rows. Whether a lazy one has any positive weight shows
    only once it is summed.
    """
    if sample_weight is None:
        return 1.0
    if isinstance(sample_weight, Real):
        return float(arrays.as_weights(sample_weight, 1)[0])
    if not is_lazy(sample_weight):
        return arrays.as_weights(sample_weight, rows)
    check = partial(arrays.not_negative, "sample_weight contains negative values")
    return mapped(check, as_values("sample_weight", sample_weight, rows))


def as_labels(name: str, value: Any) -> tuple[Array, Any]:
    """The sorted classes, and each row's place among them as a float."""
    if not is_lazy(value):
        classes, codes = arrays.as_labels(name, value)
        return classes, codes.astype(np.float64)
    labels = lazy_vector(name, value)
    found = labels.map_blocks(partial(_distinct, name), meta=np.zeros(0, labels.dtype))
    classes, _ = arrays.as_labels(name, found.compute())
    return classes, mapped(partial(_places, classes), labels)


def _distinct(name: str, block: Array) -> Array:
    return arrays.sorted_labels(name, block)[0] if len(block) else block


def _places(classes: Array, block: Array) -> Vector:
    return np.searchsorted(classes, block).astype(np.float64)


def as_signs(name: str, value: Any) -> tuple[Array, Any]:
    """The two classes, and +1 for rows of the one that sorts last, else -1."""
    classes, codes = as_labels(name, value)
    return classes, arrays.signs_of(name, classes, codes)
