# cython: language_level=3, wraparound=False, cdivision=True, initializedcheck=False
# cython: auto_pickle=False, binding=False
"""The compiled core: one extension module, in parts that each use only those above them.

Vectors are float64. A block of vectors holds one vector per row. Functions without a Python
object in their signature need no interpreter, and report failure by a `Status`.
"""

include "runtime.pxi"
include "blas.pxi"
include "lines.pxi"
include "matrix.pxi"
include "dense.pxi"
include "dense_gram.pxi"
include "sparse.pxi"
include "packed.pxi"
include "operators.pxi"
include "coupled.pxi"
include "gram.pxi"
include "cholesky.pxi"
include "updating.pxi"
include "nystrom.pxi"
include "pcg.pxi"
include "prox.pxi"
include "kinks.pxi"
include "coordinates.pxi"
include "exchange.pxi"
include "face.pxi"
include "polish.pxi"
include "sweep.pxi"
include "ramps.pxi"
include "risk.pxi"
include "kernel.pxi"
include "sparse_kernel.pxi"
include "margins.pxi"
include "pairs.pxi"
include "capi.pxi"
