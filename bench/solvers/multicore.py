"""Multi-core LIBLINEAR, for l1-logistic regression."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bench.problem import Problem


def arrange(p: Problem) -> Problem:
    """Its own layout, whose making in Python would otherwise count against it."""
    from liblinear.liblinear import problem

    return replace(p, A=problem(p.b, sparse.csr_matrix(p.A)))


def logistic(p: Problem, tol: float) -> np.ndarray:
    from liblinear.liblinearutil import train

    model = train(p.A, f"-s 6 -c {1 / p.l1:.17g} -e {tol:.17g} -m 2 -q")
    x = np.ctypeslib.as_array(model.w, (model.get_nr_feature(),))
    return x * model.get_labels()[0]  # the weights favour its first label
