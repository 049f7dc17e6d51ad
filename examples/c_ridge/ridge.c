/* Solve (A^T A + l2 I) x = r, handing nysadmm a product that runs on another BLAS. */
#include <nysadmm.h>

#include <cblas.h>

static const nysadmm_api *api;

typedef struct {
    const double *A; /* by rows */
    int rows, columns;
} Data;

static int normal_product(void *context, const double *x, double *y, ptrdiff_t count)
{
    const Data *data = context;
    int n = data->rows, d = data->columns, k = (int)count;
    double *Ax = malloc(sizeof(double) * n * k);
    if (!Ax)
        return 1;
    scipy_cblas_dgemm(CblasRowMajor, CblasNoTrans, CblasTrans, k, n, d, 1, x, d, data->A, d, 0, Ax,
                      n);
    scipy_cblas_dgemm(CblasRowMajor, CblasNoTrans, CblasNoTrans, k, d, n, 1, Ax, n, data->A, d, 0,
                      y, d);
    free(Ax);
    return 0;
}

static nysadmm_status run(Data *data, const double *r, double l2, int rank, double *x,
                          ptrdiff_t *n_iter)
{
    nysadmm_operator *H = NULL;
    nysadmm_nystrom *sketch = NULL;
    double tolerance = 1e-12 * scipy_cblas_dnrm2(data->columns, r, 1);
    int threads = api->set_threads(1); /* our BLAS has the cores */
    nysadmm_status status = api->operator_from_callback(normal_product, data, data->columns, &H);
    if (status == NYSADMM_OK)
        status = api->nystrom_create(H, rank, 0, &sketch);
    if (status == NYSADMM_OK)
        status = api->pcg(H, l2, sketch, r, tolerance, 10 * data->columns, x, n_iter);
    api->nystrom_free(sketch);
    api->operator_free(H);
    api->set_threads(threads);
    return status;
}

static PyObject *solve(PyObject *module, PyObject *arguments)
{
    Py_buffer A, r, x;
    double l2;
    int rank;
    ptrdiff_t n_iter = 0;
    nysadmm_status status = NYSADMM_BAD_ARGUMENT;
    if (!PyArg_ParseTuple(arguments, "y*y*w*di", &A, &r, &x, &l2, &rank))
        return NULL;
    if (x.len && r.len == x.len) {
        Data data = {A.buf, (int)(A.len / x.len), (int)(x.len / sizeof(double))};
        Py_BEGIN_ALLOW_THREADS
        status = run(&data, r.buf, l2, rank, x.buf, &n_iter);
        Py_END_ALLOW_THREADS
    }
    PyBuffer_Release(&A);
    PyBuffer_Release(&r);
    PyBuffer_Release(&x);
    if (status != NYSADMM_OK)
        return PyErr_Format(PyExc_RuntimeError, "%s", api->status_message(status));
    return PyLong_FromSsize_t(n_iter);
}

static PyMethodDef methods[] = {{"solve", solve, METH_VARARGS, NULL}, {NULL, NULL, 0, NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_ridge", NULL, -1, methods};

PyMODINIT_FUNC PyInit__ridge(void)
{
    api = nysadmm_import();
    return api ? PyModule_Create(&definition) : NULL;
}
