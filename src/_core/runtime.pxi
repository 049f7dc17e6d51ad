# What every part needs: the leaf loops, the thread team, memory, errors and interrupts.

from cpython.exc cimport PyErr_CheckSignals
from cpython.mem cimport PyMem_RawFree, PyMem_RawMalloc
from cython cimport floating
from cython.parallel cimport prange
from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset
from nysadmm cimport (
    NYSADMM_BAD_ARGUMENT as BAD_ARGUMENT,
    NYSADMM_ITERATION_LIMIT as ITERATION_LIMIT,
    NYSADMM_NO_MEMORY as NO_MEMORY,
    NYSADMM_NOT_FINITE as NOT_FINITE,
    NYSADMM_NOT_PSD as NOT_PSD,
    NYSADMM_OK as OK,
    NYSADMM_PRODUCT_FAILED as PRODUCT_FAILED,
    nysadmm_status as Status,
)

import os

import numpy as np

cdef extern from "leaves.h" nogil:
    ctypedef struct Quad:
        const void* line[4]
        double line_shift[4]
        const double* shift

    ctypedef void (*PackColumn)(
        const void*, double, double, const double*, Py_ssize_t, void*) noexcept nogil
    ctypedef void (*PackRow)(
        const void*, const Py_ssize_t*, const double*, const double*, double, Py_ssize_t,
        void*) noexcept nogil

    ctypedef struct TypedLeaves:
        void (*dot)(const Quad*, int, const double*, Py_ssize_t, double*) noexcept nogil
        void (*axpy)(const Quad*, int, const double*, Py_ssize_t, double*) noexcept nogil
        void (*dot_axpy)(const Quad*, const Quad*, const double*, const double*, Py_ssize_t,
                         double*, double*) noexcept nogil
        void (*mirror)(const Quad*, const double*, const double*, Py_ssize_t, double*,
                       double*) noexcept nogil
        void (*rbf)(void*, double, const void*, Py_ssize_t) noexcept nogil
        void (*recenter)(void*, double, const double*, double, Py_ssize_t) noexcept nogil
        void (*dots)(const void**, Py_ssize_t, Py_ssize_t, const void*, Py_ssize_t,
                     void*) noexcept nogil
        void (*combine)(const void**, Py_ssize_t, Py_ssize_t, const void*, Py_ssize_t, int,
                        void*) noexcept nogil
        void (*sparse_dots)(const double*, const int32_t*, Py_ssize_t, const void*, Py_ssize_t,
                            void*) noexcept nogil
        void (*sparse_combine)(const double*, const int32_t*, Py_ssize_t, const void*, Py_ssize_t,
                               const double*, void*) noexcept nogil
        PackColumn pack_column[2]
        PackRow pack_row[2]

    enum:
        PAD_ENTRIES
        PAD_OUTPUTS
        CHUNK_ROWS
        SCALAR_SUMS

    ctypedef struct Chunk:
        Py_ssize_t rows, outputs
        double parameter
        const double* eta
        const double* b
        double* value
        double* slope
        double* curvature

    ctypedef struct Formula:
        const char* name
        void (*apply)(const Chunk*) noexcept nogil

    ctypedef struct Sweep:
        const Formula* formula
        Py_ssize_t rows, outputs
        bint coupled
        double parameter, of_start, of_end
        const double* b
        const double* offset
        const double* weights
        const double* start
        const double* end
        const double* shift
        double* eta
        double* theta
        double* curvature

    ctypedef struct Leaves:
        const char* name
        TypedLeaves of[2]
        const Formula* formulas
        void (*sweep)(const Sweep*, Py_ssize_t, double*, double*) noexcept nogil

    const Leaves* nys_choose_leaves(const char* limit)

cdef extern from "threads.h" nogil:
    int nys_has_openmp()
    void nys_watch_forks()
    void nys_note_fork()
    int nys_bound_processors()
    void nys_cap_threads(int most)
    int nys_get_threads()
    int nys_choose_threads(int count)
    void nys_set_threads(int count)

cdef extern from "heap.h" nogil:
    void nys_set_embedded(bint embedded)
    void* nys_resize(void* memory, size_t size)
    void release "nys_release"(void* memory)

cdef enum:
    WORK_PER_THREAD = 32768  # matrix entries; on fewer, waking a thread costs more than it saves

cdef const Leaves* leaves = nys_choose_leaves(os.environb.get(b"NYSADMM_SIMD", b""))
nys_watch_forks()

VECTOR_PATH = leaves.name.decode()
HAS_OPENMP = bool(nys_has_openmp())


class NotPositiveDefinite(ValueError):
    """A factorisation or a PCG step met negative curvature."""


def get_threads():
    return nys_get_threads()


def choose_threads(int count):
    return nys_choose_threads(count)


def cap_threads(int most):
    nys_cap_threads(most)


def bound_processors():
    return nys_bound_processors()


def note_fork():
    nys_note_fork()


cdef inline int team(double work) noexcept nogil:
    """How many threads this much work deserves."""
    if work < 2 * WORK_PER_THREAD:
        return 1
    return <int>min(<double>nys_get_threads(), work / WORK_PER_THREAD)


cdef inline Py_ssize_t share(Py_ssize_t whole, Py_ssize_t part, Py_ssize_t parts) noexcept nogil:
    """Where a part starts. Work is cut by part, not by thread, so that results repeat."""
    return whole * part // parts


cdef inline Py_ssize_t padded(Py_ssize_t count, Py_ssize_t multiple) noexcept nogil:
    return (count + multiple - 1) // multiple * multiple


cdef inline double* new_doubles(Py_ssize_t count) noexcept nogil:
    """In code that the C API can reach, only `release` may free these."""
    return <double*>nys_resize(NULL, count * sizeof(double))


cdef inline void* allocate(Py_ssize_t size) except NULL nogil:
    cdef void* memory = PyMem_RawMalloc(size)
    if memory == NULL:
        with gil:
            raise MemoryError(f"cannot allocate {size} bytes")
    return memory


cdef int check_interrupt() except -1 with gil:
    return PyErr_CheckSignals()


cdef int check(Status status) except -1 nogil:
    if status == OK or status == ITERATION_LIMIT:
        return 0
    if status == PRODUCT_FAILED:
        return -1  # the product left its exception set
    with gil:
        if status == NO_MEMORY:
            raise MemoryError
        if status == NOT_PSD:
            raise NotPositiveDefinite("the matrix is not positive semidefinite")
        raise FloatingPointError("a product with the matrix is not finite")


cdef inline double* entries(const double[::1] vector, Py_ssize_t length) except? NULL nogil:
    """The data of a vector that must have this length."""
    if vector.shape[0] != length:
        with gil:
            raise ValueError(f"expected {length} entries, got {vector.shape[0]}")
    return <double*>&vector[0] if length else NULL


cdef const Py_ssize_t* indices(const Py_ssize_t[::1] index, Py_ssize_t limit) except? NULL:
    """The data of an index vector whose values must lie below `limit`."""
    cdef Py_ssize_t k
    for k in range(index.shape[0]):
        if not 0 <= index[k] < limit:
            raise IndexError(f"index {index[k]} is outside 0..{limit - 1}")
    return &index[0] if index.shape[0] else NULL


cdef inline double dot(const double* x, const double* y, Py_ssize_t n) noexcept nogil:
    cdef double even = 0, odd = 0
    cdef Py_ssize_t j
    for j in range(0, n - 1, 2):
        even += x[j] * y[j]
        odd += x[j + 1] * y[j + 1]
    return even + odd + (x[n - 1] * y[n - 1] if n % 2 else 0)


cdef inline double total(const double* x, Py_ssize_t n) noexcept nogil:
    cdef double result = 0
    cdef Py_ssize_t j
    for j in range(n):
        result += x[j]
    return result


cdef inline double largest(const double* x, Py_ssize_t n) noexcept nogil:
    """The largest magnitude, or infinity if there is a NaN."""
    cdef double result = 0
    cdef Py_ssize_t j
    for j in range(n):
        result = max(result, fabs(x[j]) if x[j] == x[j] else INFINITY)
    return result


cdef inline void add_scaled(double alpha, const double* x, Py_ssize_t n, double* y) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n):
        y[j] += alpha * x[j]
