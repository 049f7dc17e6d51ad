# Where a point lies among the kinks and bounds of the penalty Σ l1 |x| on a box.

cdef inline bint rests(double x, double l1, double lower, double upper) noexcept nogil:
    return x <= lower or x >= upper or (x == 0 and l1 > 0)


def urgency(const double[::1] x, const double[::1] gradient, const double[::1] l1,
            const double[::1] lower, const double[::1] upper):
    """Infinity where x is at no kink or bound. Elsewhere the rate at which the best
    allowed move lowers the objective, in units of l1 if there is one.
    """
    cdef Py_ssize_t j, n = x.shape[0]
    cdef double up, down
    if not n == gradient.shape[0] == l1.shape[0] == lower.shape[0] == upper.shape[0]:
        raise ValueError("the lengths do not match")
    result = np.empty(n)
    cdef double[::1] out = result
    with nogil:
        for j in range(n):
            if not rests(x[j], l1[j], lower[j], upper[j]):
                out[j] = INFINITY
                continue
            up = -gradient[j] - (l1[j] if x[j] >= 0 else -l1[j]) if x[j] < upper[j] else -INFINITY
            down = gradient[j] - (l1[j] if x[j] <= 0 else -l1[j]) if x[j] > lower[j] else -INFINITY
            out[j] = max(up, down) / (l1[j] if l1[j] > 0 else 1)
    return result


def face(const double[::1] x, const double[::1] heading, const double[::1] l1,
         const double[::1] lower, const double[::1] upper):
    """The coordinates that are at no kink or bound, or that `heading` takes off one. Then the box
    within which the penalty is linear in them, its slope there, and how many of them rest.
    """
    cdef Py_ssize_t j, m = 0, entering = 0, n = x.shape[0]
    cdef double side
    cdef bint resting
    if not n == heading.shape[0] == l1.shape[0] == lower.shape[0] == upper.shape[0]:
        raise ValueError("the lengths do not match")
    chosen, rows = np.empty(n, np.intp), np.empty((3, n))
    cdef Py_ssize_t[::1] index = chosen
    cdef double[:, ::1] out = rows
    with nogil:
        for j in range(n):
            resting = rests(x[j], l1[j], lower[j], upper[j])
            if resting and heading[j] == x[j]:
                continue
            side = (x[j] or heading[j]) if l1[j] > 0 else 0
            index[m] = j
            out[0, m] = max(lower[j], 0.0) if side > 0 else lower[j]
            out[1, m] = min(upper[j], 0.0) if side < 0 else upper[j]
            out[2, m] = l1[j] if side > 0 else -l1[j]
            m += 1
            entering += resting
    return chosen[:m], rows[0, :m], rows[1, :m], rows[2, :m], entering
