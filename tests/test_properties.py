"""Seeded random problems, each checked by an independent gap."""

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import sparse

from tests.oracles import assert_certified
from tests.problems import correlated, fit_certified, hard_problem, top_l1

LAYOUTS = (
    np.ascontiguousarray,
    np.asfortranarray,
    lambda A: np.repeat(A, 2, axis=1)[:, ::2],
    sparse.csr_array,
    sparse.csc_matrix,
    sparse.coo_array,
)


@given(
    loss=st.sampled_from(["squared", "logistic"]),
    rows=st.integers(2, 150),
    columns=st.integers(1, 150),
    exponent=st.integers(-40, 40),
    spread=st.floats(0, 3),
    layout=st.sampled_from(LAYOUTS),
    strength=st.floats(-4, 0.5),
    ridge=st.sampled_from([0, 1e-6, 1]),
    intercept=st.booleans(),
    positive=st.booleans(),
    seed=st.integers(0, 99),
)
def test_linear_models_certify(
    loss, rows, columns, exponent, spread, layout, strength, ridge, intercept, positive, seed
):
    A, b, y = correlated(rows, columns, seed)
    A = A * np.logspace(-spread, spread, columns) * 10.0**exponent
    b = y if loss == "logistic" else b
    l1, l2 = top_l1(A, b) * 10**strength, ridge * 100.0**exponent
    fit_certified(loss, layout(A), b, l1, l2, fit_intercept=intercept, positive=positive)


@settings(max_examples=150)
@given(st.integers(0, 10**6))
@example(287)  # identical rows, where rounding breaks the equality constraint
@example(611)  # a kernel of low rank with a large C: singular faces
@example(647)  # a singular face of a lasso
@example(1952)  # centred blocks of pure rounding error
@example(2698)
@example(2732)
@example(2850)  # a face with too many variables entering
def test_hard_problems_certify(seed):
    problem = hard_problem(seed)
    result = problem.solve()
    assert_certified(result, problem.gap(result))
