"""Arithmetic on vectors that follow the rows, alike for NumPy's and for lazy ones."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nysadmm._inputs import per_row
from nysadmm._typing import Array, Vector


def computed(*values: Any) -> tuple[Any, ...]:
    """The lazy ones among them take one computation."""
    if not any(hasattr(value, "dask") for value in values):
        return values
    import dask

    return dask.compute(*values)


def total(vector: Any) -> float:
    return float(vector.sum())


def with_known_chunks(array: Any) -> Any:
    return array.copy().compute_chunk_sizes() if np.isnan(array.size) else array


def aligned(*vectors: Any) -> tuple[Any, ...]:
    """If one is lazy then all are, in the same blocks of rows, none of them empty."""
    lazy = [vector for vector in vectors if per_row.is_lazy(vector)]
    if not lazy:
        return vectors
    import dask.array as da

    finest = max(lazy, key=lambda vector: vector.numblocks[0])
    heights = tuple(filter(None, finest.chunks[0]))
    return tuple(
        vector.rechunk({0: heights}, method="tasks")
        if per_row.is_lazy(vector)
        else da.from_array(vector, (heights, *vector.shape[1:]))
        for vector in vectors
    )


def of_each_block(function: Callable[..., Any], *vectors: Any) -> tuple[Any, ...]:
    """function(*parts of aligned vectors), which must be small, in the order of the rows."""
    if not per_row.is_lazy(vectors[0]):
        return (function(*vectors),)
    from dask.delayed import delayed

    parts = zip(*(vector.to_delayed() for vector in vectors), strict=True)
    return computed(*(delayed(function)(*each) for each in parts))


def class_totals(codes: Any, weights: Any, classes: int) -> Vector:
    def count(codes: Array, weights: Vector) -> Array:
        return np.bincount(codes, weights, classes)

    return np.sum(of_each_block(count, codes, weights), axis=0)


def by_class(values: Vector, codes: Any) -> Any:
    """For each row, the value of its class."""
    return per_row.mapped(lambda block: values[block], codes)
