"""Gamma, Tweedie, several targets, and the group penalties."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn import linear_model, metrics

import nysadmm
from nysadmm import Options, losses, penalties
from tests.problems import correlated
from tests.programmes import assert_optimal

RNG = np.random.default_rng(0)
A, B, Y = correlated(150, 12)
COSTS = RNG.gamma(2, np.exp(0.2 * A[:, 0] + 5))
CLAIMS = COSTS * (RNG.random(150) < 0.4)
TARGETS = A[:, :4] @ RNG.standard_normal((4, 5)) + RNG.standard_normal((150, 5)) + np.arange(5)
WEIGHTS, GROUPS = RNG.integers(1, 4, 150), np.arange(12) // 3
FORMS = [np.asarray, sparse.csr_array, aslinearoperator, lambda A: da.from_array(A, (80, -1))]


@pytest.mark.parametrize("power", [1, 1.0001, 1.3, 1.9999, 2])
def test_tweedie_against_scikit_learn(power):
    b = COSTS if power > 1.9 else CLAIMS
    peer = linear_model.TweedieRegressor(
        power=power, alpha=3 / WEIGHTS.sum(), solver="newton-cholesky", tol=1e-12
    )
    mean = peer.fit(A, b, WEIGHTS).predict(A)
    best = (
        WEIGHTS.sum()
        * metrics.mean_tweedie_deviance(b, mean, power=power, sample_weight=WEIGHTS)
        / 2
    )
    for tol in (1e-2, 1e-8):
        shared = {"fit_intercept": True, "sample_weight": WEIGHTS, "tol": tol}
        result = nysadmm.solve(A, losses.Tweedie(b, power), penalties.ElasticNet(0, 3), **shared)
        assert_optimal(result, result.objective, best + 1.5 * peer.coef_ @ peer.coef_, tol)
    assert_allclose(result.predict(A, mean=True), mean, rtol=1e-3)


def test_tweedie_with_l1_against_glum():
    glum = pytest.importorskip("glum")
    peer = glum.GeneralizedLinearRegressor(
        family=glum.TweedieDistribution(1.5), alpha=2, l1_ratio=1, gradient_tol=1e-9
    )
    result = nysadmm.solve(
        A, losses.Tweedie(CLAIMS, 1.5), penalties.L1(300), fit_intercept=True, tol=1e-10
    )
    assert_allclose(result.x, peer.fit(A, CLAIMS).coef_, atol=1e-6)


@pytest.mark.parametrize(
    "loss", [losses.Gamma(COSTS[:4], np.arange(4)), losses.Tweedie([0, 0, 2, 9], 1.3)]
)
def test_conjugates(loss):
    eta = np.array([-1, 2, 0.5, 4])
    theta = loss.gradient(eta)
    assert_allclose(loss.conjugate(theta), theta * eta - loss.value(eta), atol=1e-9)
    assert np.isinf(loss.conjugate(np.array([-1e-3, -1, 5, 5]))).sum() == 2


def test_a_category_without_claims():
    spared = (CLAIMS == 0) & (np.arange(150) < 30)
    whole = nysadmm.solve(
        np.c_[A, spared],
        losses.Tweedie(CLAIMS, 1.6),
        penalties.L1([9] * 12 + [0]),
        fit_intercept=True,
    )
    rest = nysadmm.solve(
        A[~spared],
        losses.Tweedie(CLAIMS[~spared], 1.6),
        penalties.L1(9),
        fit_intercept=True,
        tol=1e-9,
    )
    assert_optimal(whole, whole.objective, rest.objective)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: losses.Gamma(CLAIMS), "b must be positive for a Gamma loss"),
        (lambda: losses.Tweedie(CLAIMS, 2), "b must be positive for a Tweedie loss of power 2"),
        (lambda: losses.Tweedie(-CLAIMS, 1.5), "b must not be negative for a Tweedie loss"),
        (lambda: losses.Tweedie(CLAIMS, 3), "power must be between 1 and 2"),
        (lambda: penalties.GroupLasso(1, GROUPS, within=-1), "within must be at least 0"),
        (lambda: losses.Squared(np.where(TARGETS > 9, np.nan, 0)), "b contains NaN"),
        (
            lambda: nysadmm.solve(A, losses.Squared(TARGETS.T), None),
            "b must have one entry for each",
        ),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("ratio", "options"), [(1, None), (0.6, Options(gram=False))])
def test_the_multi_task_elastic_net(form, ratio, options):
    peer = linear_model.MultiTaskElasticNet(1, l1_ratio=ratio, tol=1e-13, max_iter=10**5).fit(
        A, TARGETS
    )
    penalty = penalties.GroupLasso(150 * ratio, np.arange(12), l2=150 * (1 - ratio))
    result = nysadmm.solve(
        form(A), losses.Squared(TARGETS), penalty, fit_intercept=True, tol=1e-10, options=options
    )
    assert result.converged and np.array_equal(result.x == 0, peer.coef_.T == 0)
    assert_allclose(result.predict(A), peer.predict(A), atol=1e-4)


@pytest.mark.parametrize("options", [None, Options(gram=False)])
@pytest.mark.parametrize("l1", [0, 20])
def test_targets_under_a_separable_penalty_are_independent(options, l1):
    shared = {"fit_intercept": True, "sample_weight": WEIGHTS, "tol": 1e-10}
    together = nysadmm.lasso(A, TARGETS, l1, options=options, **shared)
    assert_allclose(
        together.x.T, [nysadmm.lasso(A, b, l1, **shared).x for b in TARGETS.T], atol=1e-5
    )


def test_lazy_targets():
    lazy = nysadmm.lasso(da.from_array(A, (80, -1)), da.from_array(TARGETS, (50, 2)), 20, tol=1e-9)
    assert_allclose(lazy.x, nysadmm.lasso(A, TARGETS, 20, tol=1e-9).x, atol=1e-6)


def sparse_group_optimum(l1, within, l2):
    """By accelerated proximal gradient steps."""
    step, x, ahead = 1 / (np.linalg.norm(A, 2) ** 2 + l2), np.zeros(12), np.zeros(12)
    for _ in range(3000):
        v = ahead - step * (A.T @ (A @ ahead - B) + l2 * ahead)
        v = (v - v.clip(-step * within, step * within)).reshape(4, 3)
        new = (
            v * (1 - step * l1 / np.linalg.norm(v, axis=1).clip(1e-300)).clip(0)[:, None]
        ).ravel()
        x, ahead = new, new + 0.9 * (new - x)
    norms = np.linalg.norm(x.reshape(4, 3), axis=1)
    return x, np.sum((A @ x - B) ** 2) / 2 + np.sum(l1 * norms) + within * abs(
        x
    ).sum() + l2 * x @ x / 2


@pytest.mark.parametrize("l1", [150, np.array([0, 50, 100, 900])])
@pytest.mark.parametrize(("within", "l2"), [(60, 0), (0, 80), (60, 80)])
@pytest.mark.parametrize("options", [None, Options(gram=False), Options(polish=False)])
def test_the_sparse_group_elastic_net(l1, within, l2, options):
    (x, best), penalty = (
        sparse_group_optimum(l1, within, l2),
        penalties.GroupLasso(l1, GROUPS, within=within, l2=l2),
    )
    for tol in (0.1, 1e-10):
        result = nysadmm.solve(A, losses.Squared(B), penalty, tol=tol, options=options)
        assert_optimal(result, result.objective, best, tol)
    assert_allclose(result.x, x, atol=1e-4)
    assert np.array_equal(result.x == 0, x == 0)
