/* Products of a few rows with a few vectors, for matrices of type REAL. BLAS would pack its
   arguments again for each of them, which costs more than the arithmetic.

   Rows and vectors are padded with zeros to a multiple of PAD_ENTRIES, the number of rows to one
   of 4, and the number of vectors to one of 3. Twelve sums then stay in registers. */

typedef REAL TYPED(Lane) __attribute__((vector_size(LANE_BYTES), aligned(sizeof(REAL))));
#define LANE TYPED(Lane)
#define LANES ((int)(LANE_BYTES / sizeof(REAL)))
#define UNROLLED(k, count) _Pragma("GCC unroll 16") for (int k = 0; k < count; k++)

/* out[i * count + k] = rows[i] . x[k] */
static void TYPED(dots)(const void *const *rows, ptrdiff_t height, ptrdiff_t length,
                        const void *vectors, ptrdiff_t count, void *target)
{
    const REAL *x = vectors;
    REAL *out = target;
    for (ptrdiff_t i = 0; i < height; i += 4)
        for (ptrdiff_t k = 0; k < count; k += 3) {
            LANE sums[4][3] = {{{0}}};
            for (ptrdiff_t j = 0; j < length; j += LANES) {
                LANE v[3];
                UNROLLED(c, 3) v[c] = *(const LANE *)(x + (k + c) * length + j);
                UNROLLED(r, 4) {
                    const LANE a = *(const LANE *)((const REAL *)rows[i + r] + j);
                    UNROLLED(c, 3) sums[r][c] += a * v[c];
                }
            }
            UNROLLED(r, 4) UNROLLED(c, 3) {
                REAL sum = 0;
                UNROLLED(l, LANES / 2) sum += sums[r][c][l] + sums[r][c][l + LANES / 2];
                out[(i + r) * count + k + c] = sum;
            }
        }
}

INLINE void TYPED(combine_loop)(const void *const *rows, ptrdiff_t height, ptrdiff_t length,
                                const REAL *t, ptrdiff_t count, int squared, REAL *y)
{
    for (ptrdiff_t j = 0; j < length; j += 4 * LANES)
        for (ptrdiff_t k = 0; k < count; k += 3) {
            LANE sums[4][3] = {{{0}}};
            for (ptrdiff_t i = 0; i < height; i++) {
                const LANE *row = (const LANE *)((const REAL *)rows[i] + j);
                const REAL *weights = t + i * count + k;
                UNROLLED(l, 4) {
                    const LANE a = squared ? row[l] * row[l] : row[l];
                    UNROLLED(c, 3) sums[l][c] += a * weights[c];
                }
            }
            UNROLLED(c, 3) UNROLLED(l, 4) ((LANE *)(y + (k + c) * length + j))[l] += sums[l][c];
        }
}

/* y[k] += sum over i of t[i * count + k] rows[i], with the entries squared on request */
static void TYPED(combine)(const void *const *rows, ptrdiff_t height, ptrdiff_t length,
                           const void *t, ptrdiff_t count, int squared, void *y)
{
    squared ? TYPED(combine_loop)(rows, height, length, t, count, 1, y)
            : TYPED(combine_loop)(rows, height, length, t, count, 0, y);
}

/* For a sparse row, the vectors are interleaved: entry j of vector k is x[j * count + k], and
   count is a multiple of PAD_OUTPUTS. */
typedef REAL TYPED(Outputs)
    __attribute__((vector_size(PAD_OUTPUTS * sizeof(REAL)), aligned(sizeof(REAL))));
#define OUTPUTS TYPED(Outputs)

static void TYPED(sparse_dots)(const double *values, const int32_t *positions, ptrdiff_t stored,
                               const void *vectors, ptrdiff_t count, void *target)
{
    for (ptrdiff_t k = 0; k < count; k += PAD_OUTPUTS) {
        const REAL *x = (const REAL *)vectors + k;
        OUTPUTS sum = {0};
        for (ptrdiff_t p = 0; p < stored; p++)
            sum += (REAL)values[p] * *(const OUTPUTS *)(x + positions[p] * count);
        *(OUTPUTS *)((REAL *)target + k) = sum;
    }
}

/* With a `center`, each value a counts as (a - center)^2 - center^2. */
static void TYPED(sparse_combine)(const double *values, const int32_t *positions, ptrdiff_t stored,
                                  const void *t, ptrdiff_t count, const double *center, void *y)
{
    for (ptrdiff_t p = 0; p < stored; p++) {
        const REAL a = (REAL)(values[p] * (center ? values[p] - 2 * center[positions[p]] : 1));
        OUTPUTS *sums = (OUTPUTS *)((REAL *)y + positions[p] * count);
        for (ptrdiff_t k = 0; k < count / PAD_OUTPUTS; k++)
            sums[k] += a * ((const OUTPUTS *)t)[k];
    }
}

#undef LANE
#undef LANES
#undef UNROLLED
#undef OUTPUTS
