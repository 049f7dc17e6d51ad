# The logistic loss log(1 + exp(-sign η)) of each row, and its derivatives in η.

from libc.math cimport exp, log1p


cdef void logistic_update(const double* eta, const double* sign, Py_ssize_t n, double* gradient,
                          double* curvature) noexcept nogil:
    """The curvature is the paper's w, and w q = w η - gradient needs no division."""
    cdef int part, parts = team(8.0 * n)
    cdef Py_ssize_t first
    for part in prange(parts, num_threads=parts, schedule="static"):
        first = share(n, part, parts)
        leaves.logistic(eta + first, sign + first, share(n, part + 1, parts) - first,
                        gradient + first, curvature + first)


def logistic_derivatives(const double[::1] eta, const double[::1] sign):
    cdef Py_ssize_t n = eta.shape[0]
    gradient, curvature = np.empty(n), np.empty(n)
    cdef double* first = entries(gradient, n)
    cdef double* second = entries(curvature, n)
    with nogil:
        logistic_update(entries(eta, n), entries(sign, n), n, first, second)
    return gradient, curvature


def logistic_loss(const double[::1] eta, const double[::1] sign):
    cdef Py_ssize_t i, n = eta.shape[0]
    cdef const double* y = entries(sign, n)
    cdef int threads = team(32.0 * n)
    result = np.empty(n)
    cdef double* out = entries(result, n)
    for i in prange(n, nogil=True, num_threads=threads, schedule="static"):
        out[i] = max(-y[i] * eta[i], 0.0) + log1p(exp(-fabs(eta[i])))
    return result
