"""Linear constraints, and other matrices that act on x."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nysadmm._inputs import arrays
from nysadmm._inputs.matrices import as_matrix
from nysadmm._typing import Index, Vector

_DENSE = 1 / 4  # of the entries: from here on, dense products are the faster


class Constraints(NamedTuple):
    """lower ≤ matrix x ≤ upper"""

    matrix: Any
    lower: Vector
    upper: Vector


def as_rows(name: str, value: Any) -> Any:
    """A finite float64 matrix of our own: in CSR form, unless it is dense and mostly nonzero."""
    matrix = as_matrix(name, value).astype(np.float64)
    if not sparse.issparse(matrix):
        arrays.check_finite(name, matrix)
        if np.count_nonzero(matrix) > _DENSE * matrix.size:
            return matrix
    matrix = sparse.csr_array(matrix)
    matrix.eliminate_zeros()
    return matrix


def stacked(blocks: list[Any]) -> Any:
    """Dense only if that takes little more room."""
    stored = sum(block.size for block in blocks)  # a sparse matrix counts what it stores
    if stored <= _DENSE * sum(np.prod(block.shape, dtype=float) for block in blocks):
        return sparse.csr_array(sparse.vstack([sparse.csr_array(block) for block in blocks]))
    return np.vstack([b.toarray() if sparse.issparse(b) else b for b in blocks])


def single_entries(matrix: Any) -> tuple[Index, Index, Vector]:
    """The rows that have one nonzero entry, its column and its value."""
    counts = np.diff(matrix.indptr) if sparse.issparse(matrix) else np.count_nonzero(matrix, axis=1)
    rows = np.flatnonzero(counts == 1)
    singles = sparse.csr_array(matrix[rows])
    return rows, singles.indices.astype(np.intp), singles.data


def as_constraints(given: Any, columns: int) -> Constraints | None:
    if given is None or isinstance(given, Constraints):
        return given
    from scipy.optimize import LinearConstraint  # slow to import, and seldom wanted

    parts = []
    for each in given if isinstance(given, list | tuple) else [given]:
        if not isinstance(each, LinearConstraint):
            raise TypeError(
                "constraints must be a scipy.optimize.LinearConstraint or a list of them, "
                f"got {each!r}"
            )
        if each.A.shape[-1] != columns:
            raise ValueError(
                f"constraints must have one column for each column of A ({columns}), "
                f"got {each.A.shape[-1]}"
            )
        if each.A.shape[0]:
            matrix = as_rows("constraints", each.A)
            parts.append((matrix, _limits("lb", each.lb, matrix), _limits("ub", each.ub, matrix)))
    if not parts:
        return None
    matrices, lower, upper = zip(*parts, strict=True)
    return Constraints(stacked(list(matrices)), np.concatenate(lower), np.concatenate(upper))


def _limits(side: str, value: Any, matrix: Any) -> Vector:
    name = f"the {side} of constraints"
    return arrays.spread(
        name, arrays.as_per_column(name, value, signed=True), matrix.shape[0], "row"
    )
