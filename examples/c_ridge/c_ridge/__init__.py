"""Ridge regression in C: the products by our own OpenBLAS, the sketch and PCG by nysadmm."""

import numpy as np
import scipy_openblas32  # noqa: F401  (loads the library that _ridge links)

from c_ridge import _ridge


def ridge(A, b, l2, rank=20):
    """The x that minimises ½‖Ax - b‖² + ½ l2‖x‖², and the number of PCG iterations."""
    A = np.ascontiguousarray(A, np.float64)
    x = np.zeros(A.shape[1])
    return x, _ridge.solve(A, A.T @ np.asarray(b, np.float64), x, l2, min(rank, len(x)))
