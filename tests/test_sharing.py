"""Solves that share their work agree with solves on their own, and each has its certificate."""

from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import linear_model, svm
from sklearn.datasets import load_digits, load_wine
from sklearn.exceptions import ConvergenceWarning

import nysadmm
from nysadmm import Options, estimators
from tests.oracles import kernel_matrix, linear_gap, svm_gap
from tests.problems import correlated, peak_bytes
from tests.test_paths import assert_each_certified

A, B, _ = correlated(2000, 30)
FORMS = pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sparse.csr_array])


@FORMS
@pytest.mark.parametrize("l2", [0, 5])
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_a_tall_path_makes_no_pass_for_a_point(rng, form, l2, fit_intercept):
    problem = {"fit_intercept": fit_intercept, "sample_weight": rng.random(2000), "tol": 1e-8}
    path = nysadmm.elastic_net_path(form(A), B, 60, l2, min_ratio=1e-3, **problem)
    assert_each_certified(path, A, B, l2=l2, **problem)
    assert not path.n_passes[1:].any()
    alone = nysadmm.elastic_net(A, B, path.l1s[40], l2, options=Options(gram=False), **problem)
    assert_allclose(path.x[40], alone.x, atol=1e-5)


def test_a_straight_stretch_of_a_path_is_predicted():
    path = nysadmm.lasso_path(A, B, 300)
    assert_each_certified(path, A, B)
    assert np.count_nonzero(path.n_iter) < 100


@FORMS
@pytest.mark.parametrize("noise", [1e-3, 1e-6, 1e-9])
def test_the_rows_confirm_a_fit_whose_gram_form_cancels(rng, form, noise):
    b = A[:, :3].sum(axis=1) + noise * rng.standard_normal(2000)
    path = nysadmm.lasso_path(form(A), b, 30, min_ratio=noise / 100, fit_intercept=True)
    assert_each_certified(path, A, b, fit_intercept=True)
    assert path.n_passes[-1] >= 2


@FORMS
@pytest.mark.parametrize("outlier", [0, 1e9, 1e20])
def test_folds_by_subtraction_equal_folds_of_their_own(form, outlier):
    X = np.c_[A, np.arange(2000) == 7]  # a column that is empty in one fold
    X[1500, 2] += outlier
    settings = {"alphas": [3, 0.3, 0.03], "cv": 4, "tol": 1e-9}
    model = estimators.LassoCV(**settings).fit(form(X), B)
    for fold, test in enumerate(np.arange(2000).reshape(4, -1)):
        train = np.setdiff1d(np.arange(2000), test)
        for k, alpha in enumerate(settings["alphas"]):
            exact = {"tol": 1e-9, "fit_intercept": True, "options": Options(gram=False)}
            alone = nysadmm.lasso(X[train], B[train], 1500 * alpha, **exact)
            errors = X[test] @ alone.x + alone.intercept - B[test]
            assert_allclose(model.mse_path_[k, fold], np.mean(errors**2), rtol=1e-4)


@pytest.mark.parametrize("threads", [1, 2])
def test_each_target_has_its_own_answer(rng, threads):
    X = correlated(1500, 150)[0]
    Y = X[:, :40] @ rng.standard_normal((40, 12)) + rng.standard_normal((1500, 12))
    Y[:, 3], Y[:, 4] = 2.5, 1e7 * X[:, 0]  # one is constant, and one is fitted all but exactly
    model = estimators.Lasso(0.05, tol=1e-8, options=Options(threads=threads)).fit(X, Y)
    assert not model.coef_[3].any() and model.intercept_[3] == pytest.approx(2.5)
    for k in (0, 7, 11):
        x, intercept = model.coef_[k], model.intercept_[k]
        objective = np.sum((X @ x + intercept - Y[:, k]) ** 2) / 2 + 75 * np.abs(x).sum()
        point = SimpleNamespace(x=x, intercept=intercept, objective=objective)
        assert linear_gap(X, Y[:, k], point, 75, fit_intercept=True) <= 1.001e-8
    peer = linear_model.Lasso(0.05, tol=1e-13, max_iter=10**5, precompute=True).fit(X, Y[:, 7])
    assert_allclose(model.coef_[7], peer.coef_, atol=1e-6)
    assert_allclose(model.coef_[4], 1e7 * np.eye(150)[0], atol=0.1)


@pytest.mark.parametrize("kernel", ["rbf", "linear", "poly"])
@pytest.mark.parametrize("threads", [1, 2])
def test_each_pair_of_classes_has_its_own_certificate(kernel, threads):
    X, y = load_digits(n_class=5, return_X_y=True)
    spec = {"kernel": kernel, "gamma": 1e-3, "C": 0.5}
    model = estimators.SVC(**spec, options=Options(threads=threads)).fit(X, y)
    dual = np.zeros((4, len(y)))
    dual[:, model.support_] = model.dual_coef_
    for k, (first, second) in enumerate(combinations(range(5), 2)):
        rows = np.flatnonzero((y == first) | (y == second))
        beta = dual[np.where(y[rows] == first, second - 1, first), rows]
        alone = nysadmm.svm(X[rows], y[rows] == first, **spec, tol=1e-9)
        pair = SimpleNamespace(
            x=abs(beta), intercept=model.intercept_[k], objective=alone.objective
        )
        K = kernel_matrix(X[rows], X[rows], kernel, 1e-3)
        assert svm_gap(K, y[rows] == first, pair, 0.5) <= model.gap_[k] + 1e-9 <= 1e-4
        if kernel == "linear":
            assert_allclose(model.coef_[k], alone.coef, atol=1e-6)


def test_many_tiny_classes(rng):
    y = np.arange(160) % 40
    X = rng.standard_normal((40, 6))[y] + 0.5 * rng.standard_normal((160, 6))
    ours, theirs = (
        cls(C=3, tol=1e-8, decision_function_shape="ovo").fit(X, y)
        for cls in (estimators.SVC, svm.SVC)
    )
    assert_allclose(ours.decision_function(X), theirs.decision_function(X), atol=1e-4)


def test_pairs_are_still_watched_and_limited(capsys):
    (X, y), states = load_wine(return_X_y=True), []
    plain = estimators.SVC(tol=1e-9).fit(X, y)
    watched = estimators.SVC(tol=1e-9, options=Options(callback=states.append)).fit(X, y)
    assert {len(state.x) for state in states} == {130, 107, 119}
    assert_array_equal(plain.predict(X), watched.predict(X))
    estimators.SVC(verbose=True).fit(X, y)
    assert "3/3" in capsys.readouterr().err
    with pytest.warns(ConvergenceWarning, match="3 of 3 solves.*max_iter"):
        assert estimators.SVC(max_iter=1).fit(X, y).fit_status_ == 1


def test_shared_work_keeps_to_the_memory(rng):
    X, y = load_digits(return_X_y=True)
    options = Options(memory=2**22)
    assert peak_bytes(lambda: estimators.SVC(options=options).fit(X, y))[1] < 2**22 + 2 * X.nbytes
    X, b, _ = correlated(1000, 600)
    assert (
        peak_bytes(lambda: nysadmm.lasso_path(X, b, 20, min_ratio=0.1, options=options))[1] < 2**22
    )


@pytest.mark.parametrize("dtype", [np.float32, int, np.dtype("f8").newbyteorder("<")])
def test_a_warm_start_from_coefficients_of_any_type(dtype):
    model = estimators.Lasso(0.1, warm_start=True, tol=1e-9)
    model.coef_ = np.ones((2, 30), dtype, order="F")
    expected = linear_model.Lasso(0.1, tol=1e-13, max_iter=10**5).fit(A, B).coef_
    assert_allclose(
        model.fit(A, np.c_[B, B].astype(np.dtype("f8").newbyteorder("<"))).coef_[1],
        expected,
        atol=1e-6,
    )


def test_the_equations_are_given_up_when_time_is_out(monkeypatch):
    monkeypatch.setattr("nysadmm._runtime.deadline.GRACE", 0)
    with pytest.warns(nysadmm.ConvergenceWarning, match="time_limit"):
        path = nysadmm.lasso_path(A, B, [30, 3], options=Options(time_limit=1e-9))
    assert not path.x.any() and path.n_passes.sum() == 2  # the column sums, and the certificate
    assert_allclose(path.objective, B @ B / 2)
