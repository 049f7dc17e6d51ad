# The exact preconditioner: the full-rank end of the sketch, for matrices that are at hand.

cdef enum:
    CHOLESKY_BLOCK = 128


cdef int factorize(const Lines* source, const Py_ssize_t* index, const double* shift,
                   Py_ssize_t m, floating* a) except -1 nogil:
    cdef const floating* line
    cdef Py_ssize_t i, j, width, rest, first = 0
    cdef int threads = team(0.5 * m * m)
    for j in prange(m, num_threads=threads, schedule="dynamic", chunksize=16):
        line = <const floating*>line_at(source, index[j])
        for i in range(j, m):
            a[i + j * m] = line[index[i]]
        a[j + j * m] += <floating>shift[j]
    while first < m:
        width = min(CHOLESKY_BLOCK, m - first)
        rest = m - first - width
        if not potrf_tile(width, a, m):
            return check(NOT_PSD)
        if rest:
            divide_by_factor(rest, width, a, m, a + width, m)
            syrk(c'N', rest, width, -1, a + width, m, 1, a + width * (m + 1), m)
            if rest > 1024:
                check_interrupt()
        a += width * (m + 1)
        first += width
    return 0


cdef void substitute(floating* factor, Py_ssize_t m, const double* x, double* y, Py_ssize_t count,
                     floating* b) noexcept nogil:
    cdef int part, parts = min(count, team(<double>m * m))
    cdef Py_ssize_t j, first, width
    cdef double size = largest(x, m * count) or 1  # keeps any vector within float32's range
    for j in range(m * count):
        b[j] = <floating>(x[j] / size)
    for part in prange(parts, num_threads=parts, schedule="static"):
        first = share(count, part, parts)
        width = share(count, part + 1, parts) - first
        trsm_tile(c'L', c'N', m, width, factor, m, b + first * m, m)
        trsm_tile(c'L', c'T', m, width, factor, m, b + first * m, m)
    for j in range(m * count):
        y[j] = b[j] * size


cdef class Cholesky(Operator):
    """The inverse of H[index][:, index] + diag(shift), factored in the precision of H."""

    cdef object storage
    cdef void* factor
    cdef readonly bint wide

    def __init__(self, Symmetric H not None, const Py_ssize_t[::1] index, const double[::1] shift):
        cdef Py_ssize_t m = index.shape[0]
        cdef const Py_ssize_t* chosen = indices(index, H.size)
        self.size, self.work, self.epsilon, self.wide = m, <double>m * m, H.epsilon, H.lines.wide
        self.storage = np.empty(m * m, H.array.dtype)
        self.factor = <void*>address_of(self.storage)
        with nogil:
            if self.wide:
                factorize(&H.lines, chosen, entries(shift, m), m, <double*>self.factor)
            else:
                factorize(&H.lines, chosen, entries(shift, m), m, <float*>self.factor)

    cdef int apply(self, const double* x, double* y, Py_ssize_t count) except -1 nogil:
        cdef void* scratch = allocate(self.size * count * sizeof(double))
        if self.wide:
            substitute(<double*>self.factor, self.size, x, y, count, <double*>scratch)
        else:
            substitute(<float*>self.factor, self.size, x, y, count, <float*>scratch)
        PyMem_RawFree(scratch)
        return 0


cdef class BlockDiagonal(Operator):
    """Factors side by side. A triangular solve is serial, so the threads share them out."""

    cdef list factors
    cdef const Py_ssize_t[::1] starts
    cdef const size_t[::1] addresses
    cdef bint wide

    def __init__(self, list factors):
        cdef Cholesky factor
        self.factors, self.wide = factors, (<Cholesky?>factors[0]).wide
        if any(factor.wide != self.wide for factor in factors):
            raise ValueError("the precisions differ")
        self.starts = np.cumsum([0] + [factor.size for factor in factors])
        self.addresses = np.array([<size_t>factor.factor for factor in factors], np.uintp)
        self.size, self.work = self.starts[len(factors)], sum(factor.work for factor in factors)

    cdef int apply(self, const double* x, double* y, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t block, k, first, m
        cdef double* scratch = <double*>allocate(self.size * sizeof(double))
        cdef int threads = team(self.work)
        for k in range(count):
            for block in prange(self.addresses.shape[0], num_threads=threads, schedule="dynamic"):
                first, m = self.starts[block], self.starts[block + 1] - self.starts[block]
                if self.wide:
                    substitute(<double*>self.addresses[block], m, x + first, y + first, 1,
                               scratch + first)
                else:
                    substitute(<float*>self.addresses[block], m, x + first, y + first, 1,
                               <float*>(scratch + first))
            x, y = x + self.size, y + self.size
        PyMem_RawFree(scratch)
        return 0
