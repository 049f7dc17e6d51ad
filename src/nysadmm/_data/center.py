"""A point amid the rows of a matrix, from which their differences keep their digits."""

from typing import Any

import numpy as np
from scipy import sparse

from nysadmm._typing import Array, Vector

_SAMPLE = 63  # rows
_FEWEST_SAMPLED = 3  # to outvote one
_BYTES_PER_ENTRY = 48  # the sample and its temporaries
_REACH = 10  # typical deviations: a mean further from the median is the work of outliers


def central_point(rows: Any, weights: Vector, means: Vector, memory: int) -> Vector:
    """The `means`, except where a fill value has dragged them away from most rows."""
    counted = np.flatnonzero(weights)
    count = min(_SAMPLE, max(_FEWEST_SAMPLED, memory * rows.shape[0] // _bytes_to_sample(rows)))
    sample = rows[counted[np.arange(count) * (len(counted) - 1) // (count - 1)]]
    medians, deviations = _sparse_medians(sample) if sparse.issparse(rows) else _medians(sample)
    deviations = deviations[deviations > 0]
    reach = _REACH * median(deviations) if len(deviations) else 0.0
    return np.clip(means, medians - reach, medians + reach)


def median(values: Array) -> Any:
    """Along the first axis. On a few values, NumPy's own takes ten times as long."""
    ordered = np.sort(values, axis=0)
    return ordered[(len(values) - 1) // 2] / 2 + ordered[len(values) // 2] / 2


def _bytes_to_sample(rows: Any) -> int:
    return _BYTES_PER_ENTRY * max(int(rows.size), 1)  # a sparse matrix counts what it stores


def _medians(sample: Array) -> tuple[Vector, Vector]:
    """Each column's median, and the distances of all entries from those."""
    sample = sample.astype(np.float64)
    medians = median(sample)
    return medians, np.abs(sample - medians).ravel()


def _sparse_medians(sample: Any) -> tuple[Vector, Vector]:
    mostly_stored = 2 * np.bincount(sample.indices, minlength=sample.shape[1]) > sample.shape[0]
    medians = np.zeros(sample.shape[1])
    medians[mostly_stored], deviations = _medians(sample[:, mostly_stored].toarray())
    from_zero = np.abs(sample.data[~mostly_stored[sample.indices]])
    return medians, np.concatenate([deviations, from_zero])
