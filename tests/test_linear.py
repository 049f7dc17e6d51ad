"""Lasso, elastic net and logistic regression."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import linear_model

import nysadmm
from nysadmm import Options
from tests.problems import correlated, fit_certified, peak_bytes, top_l1

LOSSES = pytest.mark.parametrize("loss", ["squared", "logistic"])
SWITCHES = [
    "working_set",
    "gram",
    "mixed_precision",
    "exact",
    "polish",
    "scaling",
    "adapt_rho",
    "relax",
    "sweep",
]


def posed(loss, rows=80, columns=40, share=0.02):
    A, b, y = correlated(rows, columns)
    b = y if loss == "logistic" else b
    return A, b, share * top_l1(A, b)


@LOSSES
@pytest.mark.parametrize("tol", [1e-4, 1e-9])
@pytest.mark.parametrize("shape", [(200, 30), (60, 400), (900, 700)])
@pytest.mark.parametrize(("l2", "intercept"), [(0, False), (0, True), (2, True)])
def test_the_gap_is_real(loss, tol, shape, l2, intercept):
    A, b, l1 = posed(loss, *shape, share=0.003)
    result = fit_certified(loss, A, b, l1, l2, tol=tol, fit_intercept=intercept)
    assert 0 < np.count_nonzero(result.x) < shape[1]


@LOSSES
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("positive", [False, True])
def test_weights_of_rows_and_columns(rng, loss, form, positive):
    A, b, l1 = posed(loss, 150)
    l1 = l1 * rng.choice([0, 0.5, 2, np.inf], A.shape[1], p=[0.1, 0.4, 0.3, 0.2])
    weights = rng.integers(4, size=len(b))
    shared = {"sample_weight": weights, "fit_intercept": True, "positive": positive}
    fit_certified(loss, form(A), b, l1, tol=1e-9, **shared)


def test_orthonormal_columns_give_soft_thresholding(rng):
    Q, b = np.linalg.qr(rng.standard_normal((50, 20)))[0], rng.standard_normal(50)
    expected = np.sign(Q.T @ b) * (np.abs(Q.T @ b) - 0.6).clip(0) / 1.5
    result = nysadmm.elastic_net(Q, b, 0.6, 0.5, tol=1e-12)
    assert_allclose(result.x, expected, atol=1e-10)
    assert_array_equal(result.x == 0, expected == 0)


def test_scikit_learn_agrees():
    A, b, y = correlated()
    peer = linear_model.Lasso(20 / len(b), tol=1e-13, max_iter=10**6).fit(A, b)
    ours = nysadmm.lasso(A, b, 20, fit_intercept=True, tol=1e-12)
    assert_allclose([*ours.x, ours.intercept], [*peer.coef_, peer.intercept_], atol=1e-7)
    peer = linear_model.LogisticRegression(
        C=0.5, l1_ratio=1, solver="liblinear", fit_intercept=False, tol=1e-10, max_iter=10**5
    )
    assert_allclose(nysadmm.logistic(A, y, 2, tol=1e-12).x, peer.fit(A, y).coef_[0], atol=1e-5)


@LOSSES
@pytest.mark.parametrize(
    "options",
    [
        *(Options(**{name: False}) for name in SWITCHES),
        Options(rank=0),
        Options(rank=10),
        Options(gram=False, polish=False),
        Options(rho=100.0, seed=5, threads=1),
        Options(memory=600_000),
        Options.paper(),
        Options.paper(rank=0),
        Options.paper(rank="auto"),
        Options.paper(schedule="power", beta=1.5),
    ],
)
def test_every_setting_certifies(loss, options):
    fit_certified(loss, *posed(loss, 200, 150, 0.03), fit_intercept=True, options=options)


def test_the_preconditioner_saves_products():
    A, b, l1 = posed("squared", 300, 200)
    plain, sketched = (nysadmm.lasso(A, b, l1, options=Options.paper(rank=r)) for r in (0, 50))
    assert (plain.rank, sketched.rank) == (0, 50)
    assert sketched.n_matvec < 0.7 * plain.n_matvec
    assert len(set(sketched.history["rho"][1:])) == 1


@pytest.mark.parametrize("preset", [Options, Options.paper])
@pytest.mark.parametrize("rule", ["residuals", "kkt", "change"])
def test_the_papers_stopping_rules(preset, rule):
    A, b, l1 = posed("squared")
    loose, tight = (nysadmm.lasso(A, b, l1, tol=t, options=preset(stop=rule)) for t in (0.1, 1e-7))
    assert loose.n_iter <= tight.n_iter and tight.gap < 1e-3
    for result, tol in ((loose, 0.1), (tight, 1e-7)):
        assert result.converged == (result.gap <= tol)
        assert result.status == ("converged" if result.converged else "stop_rule")
    if rule == "kkt":
        x, r = loose.x, A @ loose.x - b
        v = x - A.T @ r
        step = x - np.sign(v) * (np.abs(v) - l1).clip(0)
        assert np.linalg.norm(step) <= 0.1 * (1 + np.linalg.norm(x) + np.linalg.norm(r))


@LOSSES
def test_a_warm_start_saves_work(loss):
    A, b, l1 = posed(loss, 200, 300)
    cold = fit_certified(loss, A, b, l1, fit_intercept=True)
    assert fit_certified(loss, A, b, l1, fit_intercept=True, warm_start=cold).n_iter == 0
    near = fit_certified(loss, A, b, 0.99 * l1, fit_intercept=True, warm_start=cold.x)
    assert near.n_iter < cold.n_iter
    fit_certified(loss, A, b, l1, positive=True, warm_start=np.linspace(-50, 50, 300))


@LOSSES
@pytest.mark.parametrize("limit", [{"max_iter": 1}, {"max_iter": 7}, {"time_limit": 1e-9}])
def test_running_out_warns_and_returns_the_best_point(loss, limit):
    function = nysadmm.logistic if loss == "logistic" else nysadmm.lasso
    with pytest.warns(nysadmm.ConvergenceWarning, match=next(iter(limit))) as caught:
        result = function(*posed(loss, 200, 300, 0.001), options=Options(**limit))
    assert caught[0].filename == __file__
    assert not result.converged and result.status in limit and result.gap > 1e-4
    assert result.n_iter <= limit.get("max_iter", 0)
    assert_allclose(result.objective, result.history["objective"].min())


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("order", "CF")
def test_A_is_never_copied(dtype, order):
    A, b, l1 = posed("squared", 4000, 1500)
    A = A.astype(dtype, order)
    result, peak = peak_bytes(lambda: nysadmm.lasso(A, b, l1, fit_intercept=True))
    assert result.converged and peak < A.nbytes / 2


def test_sparse_data_stay_sparse(rng):
    A = sparse.random(5000, 20_000, 0.001, "csr", random_state=rng)
    b = A[:, :200] @ np.ones(200) + 5
    result, peak = peak_bytes(lambda: nysadmm.lasso(A, b, top_l1(A, b) / 5, fit_intercept=True))
    assert result.converged and peak < 8 * 5000 * 20_000 / 50


@pytest.mark.parametrize("form", ["csr", "csc"])
def test_sparse_columns_that_do_not_fit_are_not_copied(form, rng):
    A, options = sparse.random(1000, 1000, 0.3, form, random_state=rng), Options(memory=1_500_000)
    b = rng.standard_normal(1000)
    result, peak = peak_bytes(lambda: nysadmm.elastic_net(A, b, 0.1, 50, options=options))
    assert peak <= 1_500_000 < A.data.nbytes
    assert fit_certified("squared", A, b, 0.1, 50, warm_start=result).n_iter == 0


@LOSSES
@pytest.mark.parametrize("memory", [2_000_000, 12_000_000])
def test_a_dense_solution_keeps_within_the_budget(loss, memory):
    A, b, _ = posed(loss, 700, 1500)
    function = nysadmm.logistic if loss == "logistic" else nysadmm.elastic_net
    result, peak = peak_bytes(lambda: function(A, b, 0.01, 50, options=Options(memory=memory)))
    assert np.count_nonzero(result.x) > 1400 and peak <= memory
    fit_certified(loss, A, b, 0.01, 50, warm_start=result)
    assert result.converged and result.n_matvec > 0
