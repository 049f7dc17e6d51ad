/* The built-in losses: each row's value and its first two derivatives in eta.
   A loss's class names its entry of the table at the end. */

typedef struct {
    double value, slope, curvature;
} Terms;

INLINE Terms squared_row(double eta, double b, double unused)
{
    (void)unused;
    return (Terms){0.5 * (eta - b) * (eta - b), eta - b, 1};
}

INLINE Terms huber_row(double eta, double b, double delta)
{
    double r = eta - b, slope = r > delta ? delta : r < -delta ? -delta : r;
    return (Terms){slope * (r - 0.5 * slope), slope, slope == r ? 1.0 : 0.0};
}

INLINE Terms logistic_row(double eta, double sign, double unused)
{
    (void)unused;
    double margin = sign * eta, odds = exp_double(-fabs(margin));
    double likelier = 1 / (1 + odds), rarer = odds * likelier;
    return (Terms){(margin > 0 ? 0 : -margin) + log1p_double(odds),
                   -sign * (margin > 0 ? rarer : likelier), likelier * rarer};
}

INLINE Terms poisson_row(double eta, double count, double unused)
{
    (void)unused;
    double mean = eta > 709 ? INFINITY : exp_double(eta), d = eta - log_double(count);
    /* Near a fit the three terms of the value cancel, so the series of e^d - 1 - d stands in. */
    double p = ((d / 362880 + 1.0 / 40320) * d + 1.0 / 5040) * d + 1.0 / 720;
    p = ((((p * d + 1.0 / 120) * d + 1.0 / 24) * d + 1.0 / 6) * d + 0.5) * d * d;
    return (Terms){fabs(d) < 0.05 ? count * p : mean - count - count * d, mean - count, mean};
}

#define FOR_EACH_ROW(name)                                                                    \
    static void name##_chunk(const Chunk *chunk)                                              \
    {                                                                                         \
        const Chunk c = *chunk;                                                               \
        _Pragma("omp simd") for (ptrdiff_t i = 0; i < c.rows; i++)                            \
        {                                                                                     \
            const Terms row = name##_row(c.eta[i], c.b[i], c.parameter);                      \
            c.value[i] = row.value, c.slope[i] = row.slope, c.curvature[i] = row.curvature;   \
        }                                                                                     \
    }
FOR_EACH_ROW(squared)
FOR_EACH_ROW(huber)
FOR_EACH_ROW(logistic)
FOR_EACH_ROW(poisson)

/* b holds each row's class, and the curvature is the probabilities. The rivals are summed apart
   from the row's own class, because 1 - p would cancel. */
static void multinomial_chunk(const Chunk *chunk)
{
    const Chunk c = *chunk;
    double top[CHUNK_ROWS], own[CHUNK_ROWS], rivals[CHUNK_ROWS], inverse[CHUNK_ROWS];
    for (ptrdiff_t i = 0; i < c.rows; i++)
        top[i] = own[i] = c.eta[(ptrdiff_t)c.b[i] * CHUNK_ROWS + i], rivals[i] = 0;
    for (ptrdiff_t k = 0; k < c.outputs; k++) {
        const double *eta = c.eta + k * CHUNK_ROWS;
#pragma omp simd
        for (ptrdiff_t i = 0; i < c.rows; i++)
            top[i] = eta[i] > top[i] ? eta[i] : top[i];
    }
    for (ptrdiff_t k = 0; k < c.outputs; k++) {
        const double *eta = c.eta + k * CHUNK_ROWS, label = (double)k;
        double *odds = c.curvature + k * CHUNK_ROWS;
#pragma omp simd
        for (ptrdiff_t i = 0; i < c.rows; i++) {
            odds[i] = exp_double(eta[i] - top[i]);
            rivals[i] += c.b[i] == label ? 0 : odds[i];
        }
    }
#pragma omp simd
    for (ptrdiff_t i = 0; i < c.rows; i++) {
        double odds = exp_double(own[i] - top[i]);
        c.value[i] = (top[i] - own[i]) + log1p_double(rivals[i] + (odds - 1));
        inverse[i] = 1 / (rivals[i] + odds);
    }
    for (ptrdiff_t k = 0; k < c.outputs; k++) {
        double *p = c.curvature + k * CHUNK_ROWS, *slope = c.slope + k * CHUNK_ROWS;
        const double label = (double)k;
#pragma omp simd
        for (ptrdiff_t i = 0; i < c.rows; i++) {
            slope[i] = (c.b[i] == label ? -rivals[i] : p[i]) * inverse[i];
            p[i] *= inverse[i];
        }
    }
}

static const Formula formulas[] = {
    {"squared", squared_chunk},         {"huber", huber_chunk},
    {"logistic", logistic_chunk},       {"poisson", poisson_chunk},
    {"multinomial", multinomial_chunk}, {NULL, NULL},
};
