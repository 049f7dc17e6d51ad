"""Problems that are legal but unkind, with default options."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import nysadmm
from nysadmm import ConvergenceWarning, estimators, losses
from tests.oracles import assert_certified, kernel_matrix, svm_gap
from tests.problems import correlated, fit_certified, top_l1

A, B, Y = correlated(100, 20)
NOISE = np.random.default_rng(5).standard_normal(100)
LOSSES = pytest.mark.parametrize(("loss", "b"), [("squared", B), ("logistic", Y)], ids=["sq", "lg"])
FORMS = pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sparse.csr_array])
INTERCEPT = pytest.mark.parametrize("intercept", [False, True])

MATRICES = {
    "scales": A * np.logspace(-6, 6, 20),
    "offset": np.column_stack([A[:, 1:], 1e8 + A[:, 0] / A[:, 0].std()]),
    "zero": np.column_stack([A, 0 * B]),
    "constant": np.column_stack([A, np.full(100, 0.1)]),
    "duplicated": np.column_stack([A, A[:, :6]]),
    "collinear": np.column_stack([A, A[:, 0] + 1e-9 * NOISE, A[:, 1] + 1e-5 * NOISE]),
    "one column": A[:, :1],
    "all zero": 0 * A,
}


@LOSSES
@FORMS
@INTERCEPT
@pytest.mark.parametrize("name", MATRICES)
@pytest.mark.parametrize("l1", [0.5, 10])
def test_awkward_columns(loss, b, form, intercept, name, l1):
    fit_certified(loss, form(MATRICES[name]), b, l1, fit_intercept=intercept)


@INTERCEPT
@pytest.mark.parametrize("of_A", [1e-50, 1, 1e50])
@pytest.mark.parametrize("of_b", [1e-50, 1, 1e50])
def test_the_overall_scale_does_not_matter(intercept, of_A, of_b):
    shared = {"fit_intercept": intercept, "tol": 1e-10}
    scaled = fit_certified("squared", of_A * A, of_b * B, 5 * of_A * of_b, **shared)
    assert_allclose(scaled.x * of_A / of_b, nysadmm.lasso(A, B, 5, **shared).x, atol=1e-6)
    scaled = fit_certified("logistic", of_A * A, Y, of_A, **shared)
    assert_allclose(scaled.x * of_A, nysadmm.logistic(A, Y, 1, **shared).x, atol=1e-4)
    scaled = nysadmm.svr(of_A * A, of_b * B, of_b, 0.1 * of_b, tol=1e-10)
    assert_allclose(scaled.x / of_b, nysadmm.svr(A, B, tol=1e-10).x, atol=1e-4)


@pytest.mark.parametrize("scale", [1e-50, 1e50])
def test_scales_beyond_float32_on_a_problem_that_would_use_it(scale):
    A, b, y = correlated(1500, 600)
    fit_certified("squared", scale * A, b, scale * top_l1(A, b) / 500)
    assert_allclose(nysadmm.svm(scale * A, y).objective, nysadmm.svm(A, y).objective, rtol=2e-4)


def test_one_row():
    result = fit_certified("squared", np.array([[1.0, -4, 2]]), np.array([3.0]), 2, tol=1e-10)
    assert_allclose(result.x, [0, -0.625, 0])
    result = nysadmm.lasso([[1.0, 2]], [3.0], 1, fit_intercept=True)
    assert result.converged and not result.x.any() and result.intercept == 3


@LOSSES
@INTERCEPT
@pytest.mark.parametrize("share", [1e-4, 1e-8])
def test_far_more_columns_than_rows_with_a_tiny_l1(loss, b, intercept, share):
    wide = correlated(30, 3000)[0]
    fit_certified(loss, wide, b[:30], share * top_l1(wide, b[:30]), fit_intercept=intercept)


@pytest.mark.parametrize("level", [0, 0.1, -3e7])
def test_constant_targets(level):
    b = np.full(100, level)
    result, path = (f(A, b, 5, fit_intercept=True) for f in (nysadmm.lasso, nysadmm.lasso_path))
    model = estimators.LassoCV().fit(A, b)
    assert result.converged and path.converged.all()
    assert not (result.x.any() or path.x.any() or model.coef_.any())
    assert_allclose([result.intercept, model.intercept_, *path.intercept], level, rtol=1e-14)
    machine = nysadmm.svr(A, b)
    assert machine.converged and not machine.x.any()
    assert_allclose(machine.predict(A), level, atol=1e-8)


@pytest.mark.parametrize("factor", [1, 2, np.inf])
def test_the_largest_l1_gives_zeros_at_once(factor):
    for result in (
        nysadmm.lasso(A, B, factor * np.abs(A.T @ B).max()),
        nysadmm.lasso(A, B, factor * top_l1(A, B), fit_intercept=True),
        nysadmm.logistic(A, Y, factor * np.abs(A.T @ Y).max() / 2),
    ):
        assert result.converged and result.n_iter == 0 and not result.x.any()


@FORMS
@INTERCEPT
@pytest.mark.parametrize("name", MATRICES)
def test_no_penalty_is_least_squares(form, intercept, name):
    M = MATRICES[name]
    result = nysadmm.lasso(form(M), B, 0, fit_intercept=intercept)
    full = np.column_stack([M - intercept * M.mean(0), intercept * np.ones(100)])
    full /= np.linalg.norm(full, axis=0).clip(1e-10)
    residual = full @ np.linalg.lstsq(full, B, rcond=1e-8)[0] - B
    assert result.converged and result.gap is None
    assert_allclose(result.objective, 0.5 * residual @ residual, rtol=1e-4)
    assert_allclose(
        0.5 * np.sum((M @ result.x + result.intercept - B) ** 2), result.objective, 1e-5
    )


def test_an_exact_fit_is_recognised():
    wide = correlated(20, 60)[0]
    for l1 in (0, np.r_[np.zeros(30), np.ones(30)]):
        result = nysadmm.lasso(wide, B[:20], l1)
        assert result.converged
        assert_allclose(wide @ result.x, B[:20], atol=1e-3)


@LOSSES
@pytest.mark.parametrize("other", [0, np.inf])
def test_half_the_columns_free_or_left_out(loss, b, other):
    fit_certified(loss, A[:, ::-1], b, np.repeat([other, 2], 10), tol=1e-9)


def test_positive_when_the_strongest_correlation_is_negative():
    Q = np.linalg.qr(A)[0]
    b = -10 * Q[:, 0] + 2 * Q[:, 1]
    assert_allclose(nysadmm.lasso(Q, b, 0.5, positive=True).x, 1.5 * np.eye(20)[1], atol=1e-12)
    assert_allclose(nysadmm.lasso_path(Q, b, 3, positive=True).l1s[0], 2)


@INTERCEPT
@pytest.mark.parametrize(("l1", "l2"), [(1e-3, 0), (1e-9, 0), (0, 1e-9)])
def test_separable_classes_with_a_weak_penalty(intercept, l1, l2):
    fit_certified("logistic", A, np.sign(A[:, 0] - A[:, 1]), l1, l2, fit_intercept=intercept)


@INTERCEPT
def test_separable_classes_have_no_optimum(intercept):
    scores = A[:, 0] - A[:, 1]
    for loss in (losses.Logistic(scores > 0), losses.Multinomial(A[:, :3].argmax(axis=1))):
        with pytest.warns(ConvergenceWarning, match="no optimum.*separable"):
            result = nysadmm.solve(A, loss, None, fit_intercept=intercept)
        assert result.status == "no_optimum" and not result.converged and result.n_iter < 500


def test_one_positive_in_ten_thousand():
    A = correlated(10_000, 10)[0]
    fit_certified("logistic", A, np.arange(10_000) == 17, 0.05, fit_intercept=True)


@INTERCEPT
def test_a_few_entries_near_a_thousand(intercept):
    spiked = A.copy()
    spiked[[3, 20, 41, 77], [0, 0, 5, 9]] = [1000, -990, 1010, 995]
    fit_certified("logistic", spiked, Y, 0.1, fit_intercept=intercept, tol=1e-9)


@pytest.mark.filterwarnings("ignore:The least populated class")
@pytest.mark.parametrize("scoring", [None, "neg_log_loss"])
@pytest.mark.parametrize("others", [np.zeros(100), Y])
def test_a_class_with_one_member_under_cross_validation(others, scoring):
    y = np.where(np.arange(100) == 0, 2, others)
    model = estimators.LogisticRegressionCV(Cs=4, cv=5, scoring=scoring).fit(A, y)
    assert model.gap_ <= 1e-4 and np.isfinite(model.scores_).all()
    assert_array_equal(model.classes_, np.unique(y))


MACHINES = {
    "opposite duplicates": (np.vstack([A, A]), np.r_[Y, -Y]),
    "some duplicates": (np.vstack([A, A[:30]]), np.r_[Y, -Y[:30]]),
    "identical": (np.ones((50, 3)), Y[:50]),
    "two rows": (A[:2], [0, 1]),
    "plain": (A, Y),
}


@pytest.mark.parametrize("name", MACHINES)
@pytest.mark.parametrize("kernel", ["rbf", "linear", "poly"])
@pytest.mark.parametrize("C", [1e-10, 1, 1e6])
def test_awkward_machines(name, kernel, C):
    rows, y = MACHINES[name]
    result = nysadmm.svm(rows, y, C, kernel=kernel)
    assert_certified(result, svm_gap(kernel_matrix(rows, rows, kernel, result.gamma), y, result, C))


@pytest.mark.parametrize("C", [1e10, 1e12])
def test_a_hard_margin(C):
    result = nysadmm.svm(A, Y, C)
    assert_certified(result, svm_gap(kernel_matrix(A, A, gamma=result.gamma), Y, result, C))


def test_opposite_duplicates_under_an_extreme_C():
    result = nysadmm.svm(*MACHINES["opposite duplicates"], 1e12)
    assert result.converged
    assert_allclose(result.x, 1e12, rtol=1e-4)


@pytest.mark.parametrize("gamma", ["scale", "auto", 1.0])
def test_two_distant_rows_under_a_quadratic_kernel(gamma):
    rows = np.array([[1.0, 99999], [2, 99999]])
    result = nysadmm.svm(rows, [0, 1], kernel="poly", degree=2, gamma=gamma)
    distance = result.gamma**2 * (9 + 2 * 99999**2)  # squared, between the rows' features
    assert result.converged
    assert_allclose(result.x, min(1, 2 / distance), rtol=1e-2)
    assert_array_equal(result.predict(rows), [0, 1])


@pytest.mark.parametrize(
    "solve",
    [
        lambda: nysadmm.lasso(MATRICES["scales"], B, 1e-4, tol=1e-16),
        lambda: nysadmm.logistic(MATRICES["scales"], Y, 1e-4, tol=1e-16),
        lambda: nysadmm.svm(A, Y, 1e4, kernel="linear", tol=1e-16),
    ],
)
def test_what_float64_cannot_deliver_stalls_promptly(solve):
    with pytest.warns(ConvergenceWarning, match="stalled.*rounding"):
        result = solve()
    assert result.status == "stalled" and not result.converged
    assert result.n_iter < 3000 and np.isfinite(result.x).all()


def test_columns_whose_rounding_dwarfs_l1():
    result = nysadmm.lasso([[1e100, 1], [1e100, 3], [0, 1e100]], [0.1, 0.7, 3], 1e-3)
    assert result.converged
    assert_allclose([*result.x, result.objective], [0.4e-100, 3e-100, 0.09])


@pytest.mark.filterwarnings("ignore::nysadmm.ConvergenceWarning")
@INTERCEPT
def test_two_rows_at_zero_and_1e100(intercept):
    rows, y = [[0.0], [1e100]], [0, 1]
    for result in (
        nysadmm.lasso(rows, y, 1, fit_intercept=intercept),
        nysadmm.logistic(rows, y, 1, fit_intercept=intercept),
        nysadmm.logistic(rows, y, 0, 1, fit_intercept=intercept),
        nysadmm.svm(rows, y, kernel="linear"),
    ):
        assert np.isfinite([*result.x, result.objective]).all() and result.n_iter < 3000
        assert result.status in ("converged", "stalled")
