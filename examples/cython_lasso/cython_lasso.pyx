# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, cpow=True
"""A lasso by ADMM, with nysadmm's sketch, PCG and prox, and no GIL in the loop."""

from libc.math cimport sqrt
from nysadmm cimport (
    NYSADMM_OK,
    nysadmm_api,
    nysadmm_import,
    nysadmm_nystrom,
    nysadmm_operator,
    nysadmm_status,
)

import numpy as np

cdef const nysadmm_api* api = nysadmm_import()


cdef int check(nysadmm_status status) except -1 nogil:
    if status != NYSADMM_OK:
        with gil:
            raise RuntimeError(api.status_message(status).decode())
    return 0


def lasso(A, b, double l1, double rho, int rank=20, int iterations=500):
    """Minimise ½‖Ax - b‖² + l1‖x‖₁."""
    cdef const double[:, ::1] gram = np.ascontiguousarray(A.T @ A)
    cdef const double[::1] q = A.T @ b
    cdef Py_ssize_t j, d = len(q)
    cdef const double[::1] threshold = np.full(d, l1 / rho)
    cdef double[::1] x = np.zeros(d), z = np.zeros(d), u = np.zeros(d), r = np.zeros(d)
    cdef double tolerance, size = sqrt(np.dot(q, q))
    cdef nysadmm_operator* H = NULL
    cdef nysadmm_nystrom* sketch = NULL
    cdef int k
    try:
        with nogil:
            check(api.operator_from_matrix(&gram[0, 0], d, d, &H))
            check(api.nystrom_create(H, min(rank, d), 0, &sketch))
            for k in range(1, iterations + 1):
                for j in range(d):
                    r[j] = q[j] + rho * (z[j] - u[j])
                tolerance = size / <double>k ** 4
                check(api.pcg(H, rho, sketch, &r[0], tolerance, 10 * d, &x[0], NULL))
                for j in range(d):
                    u[j] += x[j]
                check(api.prox_l1(&u[0], &threshold[0], NULL, NULL, d, &z[0]))
                for j in range(d):
                    u[j] -= z[j]
    finally:
        api.nystrom_free(sketch)
        api.operator_free(H)
    return np.asarray(z)
