/* One table of leaf loops, for the instruction set NYS_SET that this file is compiled with. */
#include <float.h>
#include <math.h>

#include "leaves.h"

#define INLINE static inline __attribute__((always_inline))
#define JOIN_(a, b) a##_##b
#define JOIN(a, b) JOIN_(a, b)
#define QUOTE_(a) #a
#define QUOTE(a) QUOTE_(a)
#define TYPED(name) JOIN(name, REAL)

#if defined(__AVX512F__)
#define LANE_BYTES 64
#elif defined(__AVX2__)
#define LANE_BYTES 32
#else
#define LANE_BYTES 16
#endif

#include "exp.h"
#include "log.h"

#include "formulas.h"
#include "sweep.h"
#include "vectors.h"

#define REAL float
#include "leaves_typed.h"
#include "skinny.h"
#include "exchange.h"
#undef REAL
#define REAL double
#include "leaves_typed.h"
#include "skinny.h"
#include "exchange.h"
#undef REAL

#define TABLE(T)                                                                              \
    {dot_##T, axpy_##T, dot_axpy_##T, mirror_##T, rbf_##T, recenter_##T,                      \
     dots_##T, combine_##T, couple_##T, sparse_dots_##T, sparse_combine_##T,                  \
     riser_##T, faller_##T,                                                                   \
     {pack_column_float_##T, pack_column_double_##T}, {pack_row_float_##T, pack_row_double_##T}}

const Leaves JOIN(nys_leaves, NYS_SET) = {
    QUOTE(NYS_SET), {TABLE(float), TABLE(double)},
    inner, total, largest, mix, penalties, formulas, sweep_chunk};
