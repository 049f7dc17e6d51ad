# The polishing step: Newton's method on one face of the penalty, with one factorisation.

cdef enum:
    COLUMNS_PER_SOLVE = 128


cdef class FaceDescent:
    """Minimise a quadratic over a box, and over Σx = constant if `balanced`, from x inside it.

    The Newton step stops at the first bound that it meets. That coordinate stays there, which
    changes the inverse Hessian M by a term of rank one, and the step goes on. So the quadratic
    falls all the way, even where it is nearly singular.
    """

    cdef Operator M
    cdef Py_ssize_t size, n_removed
    cdef double[::1] x, step, reach
    cdef const double[::1] lower, upper
    cdef unsigned char[::1] fixed
    cdef double[:, ::1] removed  # the current inverse is M - removedᵀ removed
    cdef dict columns  # of M, fetched in blocks because level-3 solves are much faster
    cdef bint balanced

    def __init__(self, Operator M not None, x, lower, upper, bint balanced, Py_ssize_t max_stops):
        self.M, self.size, self.balanced, self.columns = M, M.size, balanced, {}
        self.x, self.lower, self.upper = x.copy(), lower, upper
        if not len(x) == len(lower) == len(upper) == M.size:
            raise ValueError(f"expected vectors of {M.size} entries")
        self.reach, self.fixed = np.empty(M.size), np.zeros(M.size, np.uint8)
        self.removed = np.empty((max_stops + balanced, M.size))

    def run(self, gradient):
        """The minimiser on what is left of the face, or the point where the stops ran out."""
        cdef Py_ssize_t j
        self.step = self.M.matvec(-gradient)
        if self.balanced and not self.remove(self.M.matvec(np.ones(self.size)), -1):
            return np.asarray(self.x)
        while True:
            with nogil:
                j = self.advance()
            if j < 0 or self.n_removed == self.removed.shape[0]:
                return np.asarray(self.x)
            if not self.remove(self.column(j), j):
                return np.asarray(self.x)

    cdef Py_ssize_t advance(self) noexcept nogil:
        """Take as much of the step as the box allows. Return what blocks it, or -1."""
        cdef Py_ssize_t j, blocker = -1
        cdef double length = 1, bound
        if self.balanced:
            self.rebalance()
        for j in range(self.size):
            bound = self.upper[j] if self.step[j] > 0 else self.lower[j]
            self.reach[j] = (bound - self.x[j]) / self.step[j] if self.step[j] else INFINITY
            if self.reach[j] < length:
                length, blocker = self.reach[j], j
        for j in range(self.size):
            self.x[j] = min(max(self.x[j] + length * self.step[j], self.lower[j]), self.upper[j])
            if j == blocker:
                self.x[j] = self.upper[j] if self.step[j] > 0 else self.lower[j]
            self.step[j] *= 1 - length
        return blocker

    cdef void rebalance(self) noexcept nogil:
        """Take out of the step's sum what rounding in M put there."""
        cdef Py_ssize_t j
        cdef double mean = total(&self.step[0], self.size) / (self.size - self.n_removed + 1)
        for j in range(self.size):
            if not self.fixed[j]:
                self.step[j] -= mean

    cdef column(self, Py_ssize_t j):
        if j not in self.columns:
            reach = np.asarray(self.reach)
            blocking = np.flatnonzero(reach < 1)
            nearest = blocking[np.argsort(reach[blocking], kind="stable")].tolist()
            wanted = [k for k in nearest if k not in self.columns][:COLUMNS_PER_SOLVE]
            units = np.zeros((len(wanted), self.size))
            units[np.arange(len(wanted)), wanted] = 1
            self.columns.update(zip(wanted, self.M.matvec(units)))
            PyErr_CheckSignals()
        return self.columns.pop(j)

    cdef bint remove(self, const double[::1] column, Py_ssize_t j) except -1:
        """Forbid motion of coordinate j (of the sum, if j is -1), given that column of M."""
        cdef Py_ssize_t i, m = self.size, k = self.n_removed
        cdef Lines earlier = lines_at(&self.removed[0, 0], k, m, m)
        cdef double* v = &self.removed[k, 0]
        cdef double* c = <double*>allocate(k * sizeof(double))
        cdef double pivot, motion
        cdef Status status
        with nogil:
            for i in range(k):
                c[i] = self.removed[i, j]
            status = combine_lines(&earlier, False, c, v)
            PyMem_RawFree(c)
            check(status)
            for i in range(m):
                v[i] = 0 if self.fixed[i] else column[i] - v[i]
            pivot = v[j] if j >= 0 else total(v, m)
            motion = self.step[j] if j >= 0 else total(&self.step[0], m)
            if not pivot > 0:
                return False  # rounding has used up this factorisation
            add_scaled(-motion / pivot, v, m, &self.step[0])
            pivot = 1 / sqrt(pivot)
            for i in range(m):
                v[i] *= pivot
            if j >= 0:
                self.step[j], self.fixed[j] = 0, True
        self.n_removed += 1
        return True
