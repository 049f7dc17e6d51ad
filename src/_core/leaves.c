/* One table of leaf loops, for the instruction set NYS_SET that this file is compiled with. */
#include <math.h>

#include "leaves.h"

#define INLINE static inline __attribute__((always_inline))
#define JOIN_(a, b) a##_##b
#define JOIN(a, b) JOIN_(a, b)
#define QUOTE_(a) #a
#define QUOTE(a) QUOTE_(a)
#define TYPED(name) JOIN(name, REAL)

#include "exp.h"

#define REAL float
#include "leaves_typed.h"
#undef REAL
#define REAL double
#include "leaves_typed.h"
#undef REAL

static void logistic(const double *eta, const double *sign, ptrdiff_t n, double *gradient,
                     double *curvature)
{
#pragma omp simd
    for (ptrdiff_t i = 0; i < n; i++) {
        double margin = sign[i] * eta[i], odds = exp_double(-fabs(margin));
        double likelier = 1 / (1 + odds), rarer = odds * likelier;
        gradient[i] = -sign[i] * (margin > 0 ? rarer : likelier);
        curvature[i] = likelier * rarer;
    }
}

#define TABLE(T)                                                                              \
    {dot_##T, axpy_##T, dot_axpy_##T, mirror_##T, rbf_##T, recenter_##T,                      \
     {pack_column_float_##T, pack_column_double_##T}, {pack_row_float_##T, pack_row_double_##T}}

const Leaves JOIN(nys_leaves, NYS_SET) = {QUOTE(NYS_SET), {TABLE(float), TABLE(double)}, logistic};
