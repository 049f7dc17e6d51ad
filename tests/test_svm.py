import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.svm import SVC, SVR

import nysadmm
from nysadmm import Options
from nysadmm._data.formulas import Formula
from tests.oracles import assert_certified, kernel_matrix, svm_gap
from tests.problems import correlated, peak_bytes

A, B, Y = correlated(200, 6)
A = A / A.std()
NEW = np.random.default_rng(1).standard_normal((30, 6))
KERNELS = pytest.mark.parametrize(
    "spec",
    [
        {"kernel": "linear"},
        {"kernel": "rbf", "gamma": 0.3},
        {"kernel": "poly", "gamma": 0.2, "degree": 3, "coef0": 1.0},
    ],
    ids=["linear", "rbf", "poly"],
)


def certified(A, y, C, tol=1e-4, options=None, warm_start=None, **spec):
    result = nysadmm.svm(A, y, C, tol=tol, options=options, warm_start=warm_start, **spec)
    K = kernel_matrix(A, A, **{**spec, "gamma": result.gamma})
    assert_certified(result, svm_gap(K, y, result, C), tol)
    return result


@KERNELS
@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sparse.csr_array])
@pytest.mark.parametrize("C", [0.01, 3])
def test_libsvm_agrees(spec, form, C):
    ours, peer = certified(form(A), Y, C, 1e-10, **spec), SVC(C=C, tol=1e-9, **spec).fit(A, Y)
    assert_allclose(ours.decision_function(form(NEW)), peer.decision_function(NEW), atol=2e-4)
    assert_array_equal(ours.support, np.sort(peer.support_))
    assert_array_equal(ours.predict(NEW), peer.predict(NEW))
    beta, K = (
        peer.dual_coef_[0],
        kernel_matrix(peer.support_vectors_, peer.support_vectors_, **spec),
    )
    assert_allclose(ours.objective, float(np.abs(beta).sum() - 0.5 * beta @ K @ beta), rtol=1e-8)


@KERNELS
@pytest.mark.parametrize("epsilon", [0, 0.5])
def test_regression(spec, epsilon, rng):
    weights = rng.uniform(0.5, 2, len(B))
    ours = nysadmm.svr(A, B, 2, epsilon, tol=1e-10, sample_weight=weights, **spec)
    assert_certified(
        ours, svm_gap(kernel_matrix(A, A, **spec), B, ours, 2 * weights, epsilon), 1e-10
    )
    peer = SVR(C=2, epsilon=epsilon, tol=1e-9, **spec).fit(A, B, weights)
    assert_allclose(ours.predict(NEW), peer.predict(NEW), atol=1e-3)


def test_precomputed_and_callable_kernels_match_the_named_one():
    def rbf(left, right):
        return kernel_matrix(left, right, gamma=0.3)

    expected = nysadmm.svm(A, Y, gamma=0.3, tol=1e-10).decision_function(NEW)
    called = nysadmm.svm(A, Y, kernel=rbf, tol=1e-10)
    given = nysadmm.svm(rbf(A, A), Y, kernel="precomputed", tol=1e-10)
    assert_allclose(called.decision_function(NEW), expected, atol=1e-6)
    assert_allclose(given.decision_function(rbf(NEW, A)), expected, atol=1e-6)


@pytest.mark.parametrize("gamma", ["scale", "auto"])
def test_gamma_is_scikit_learns(gamma):
    assert_allclose(nysadmm.svm(3 * A, Y, gamma=gamma).gamma, SVC(gamma=gamma).fit(3 * A, Y)._gamma)


@pytest.mark.parametrize("tol", [1e-4, 1e-9])
@pytest.mark.parametrize("C", [1, 1e3])
def test_working_sets_and_float32_tiles(tol, C):
    A, _, y = correlated(2200, 90)
    certified(A, y, C, tol)


def test_float32_tiles_keep_within_their_bound(rng):
    rows, index, tile = (
        rng.random((300, 1100)) + 5,
        np.arange(300),
        np.empty((300, 300), np.float32),
    )
    kernel = Formula(rows, rows, rows.mean(axis=0), 0.02, None, 0.0, 2**26)
    kernel.fill(index, index, tile)
    bound, K = kernel.float32_rounding(), kernel_matrix(rows, rows, gamma=0.02)
    assert 0 < np.max(np.abs(tile - K) / (tile * (bound + bound[:, None]))) < 1


def test_very_sparse_rows(rng):
    A = sparse.random(300, 3000, 0.005, "csr", random_state=rng)
    y = np.sign(A @ rng.standard_normal(3000) + 1e-9)
    for kernel in ("rbf", "linear", "poly"):
        result = certified(A, y, 5, 1e-8, kernel=kernel, gamma=0.3)
        expected = kernel_matrix(A[:9], A, kernel, 0.3) @ (y * result.x) + result.intercept
        for rows in (A[:9], A[:9].toarray()):
            assert_allclose(result.decision_function(rows), expected.astype(float), atol=1e-10)


@pytest.mark.parametrize(
    "options",
    [
        Options.paper(),
        Options.paper(rank=0),
        Options(working_set=False),
        Options(polish=False),
        Options(exact=False),
        Options(working_set=False, memory=400_000),
    ],
)
@pytest.mark.parametrize("kernel", ["rbf", "linear"])
def test_every_setting_certifies(options, kernel):
    certified(A, Y, 1, options=options, kernel=kernel)


@pytest.mark.parametrize("memory", [1_200_000, 8_000_000])
def test_the_kernel_need_not_fit(memory):
    A, _, y = correlated(1500, 20)
    options = Options(memory=memory)
    result, peak = peak_bytes(lambda: nysadmm.svm(A, y, 10, gamma=0.02, options=options))
    free = np.count_nonzero((result.x > 0) & (result.x < 10))
    assert peak <= memory and 8 * free**2 > 1_200_000
    assert_certified(result, svm_gap(kernel_matrix(A, A, gamma=0.02), y, result, 10))


def test_the_linear_kernel_is_never_formed():
    A, _, y = correlated(8000, 10)
    result, peak = peak_bytes(lambda: nysadmm.svm(A, y, 0.1, kernel="linear"))
    margins = y * (A @ result.coef + result.intercept)
    primal = 0.5 * result.coef @ result.coef + 0.1 * (1 - margins).clip(0).sum()
    assert 1 - (result.x.sum() - 0.5 * np.sum((A.T @ (y * result.x)) ** 2)) / primal <= 1e-4
    assert peak < 8 * 8000**2 / 10 and result.n_iter < 600


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_distances_survive_a_large_offset(form):
    rounded = (A + 1e8) - 1e8
    near, far = (nysadmm.svm(form(rounded + k), Y, gamma=0.3, tol=1e-9) for k in (0, 1e8))
    assert_allclose(
        far.decision_function(form(rounded + 1e8)), near.decision_function(rounded), atol=1e-6
    )


def test_an_indefinite_kernel_is_refused():
    K = np.tanh(A @ A.T - 1)
    for rows, kernel in ((K, "precomputed"), (A, lambda a, b: -(a @ b.T))):
        with pytest.raises(ValueError, match="kernel is not positive semidefinite"):
            nysadmm.svm(rows, Y, kernel=kernel)


def test_an_indefinite_kernel_is_refused_when_no_working_set_shows_it(rng):
    A, _, y = correlated(1500, 5)
    K = kernel_matrix(A, A, gamma=0.05)
    result = nysadmm.svm(K, y, kernel="precomputed")
    i, j = np.argsort(y * result.decision_function(K))[-2:]  # far from the margin
    K[i, j] = K[j, i] = 50
    with pytest.raises(ValueError, match="kernel is not positive semidefinite"):
        nysadmm.svm(K, y, kernel="precomputed", warm_start=result)


def test_the_intercept_when_no_variable_is_free():
    ours, peer = nysadmm.svm(A, Y, 1e-3, tol=1e-10), SVC(C=1e-3, tol=1e-10).fit(A, Y)
    assert set(ours.x) == {1e-3}
    assert_allclose(ours.intercept, peer.intercept_[0], atol=1e-8)


def test_a_price_for_each_row(rng):
    C = rng.choice([0, 0.1, 5], len(Y))
    result = certified(A, Y, C, 1e-9, gamma=0.3)
    weighted = nysadmm.svm(A, Y, 2, gamma=0.3, sample_weight=C / 2, tol=1e-9)
    assert_allclose(weighted.x, result.x, atol=1e-6)


@pytest.mark.parametrize("C", [0.9, 1.1])
def test_warm_starts_across_C(C):
    first = certified(A, Y, 1)
    assert certified(A, Y, 1, warm_start=first).n_iter == 0
    assert certified(A, Y, C, warm_start=first).n_iter < certified(A, Y, C).n_iter
    certified(A, Y, C, warm_start=np.linspace(-3, 3, len(Y)))


def test_labels_come_back_as_given():
    names = np.where(Y > 0, "yes", "no")
    assert_array_equal(
        nysadmm.svm(A, names).predict(NEW) == "yes", nysadmm.svm(A, Y).predict(NEW) > 0
    )


@pytest.mark.parametrize("kernel", ["rbf", "linear"])
@pytest.mark.parametrize("epsilon", [None, 0.2])
def test_a_grid_over_C(kernel, epsilon):
    Cs, weights = [3, 0.1, 30], 1.0 + np.arange(len(Y)) % 3
    shared = {"kernel": kernel, "sample_weight": weights, "tol": 1e-7}
    for C, result in zip(Cs, nysadmm.svm_path(A, Y, Cs, epsilon=epsilon, **shared), strict=True):
        tube = {} if epsilon is None else {"epsilon": epsilon}
        alone = (nysadmm.svr if tube else nysadmm.svm)(A, Y, C, **tube, **shared)
        assert result.converged and result.objective == pytest.approx(alone.objective, rel=2e-7)


def test_a_grid_computes_fewer_kernel_values():
    def kernel(left, right):
        entries.append(len(left) * len(right))
        return kernel_matrix(left, right, gamma=0.02)

    rows, _, y = correlated(700, 10)
    entries = []
    nysadmm.svm_path(rows, y, [1, 2, 4], kernel=kernel)
    shared, entries = sum(entries), []
    for C in (1, 2, 4):
        nysadmm.svm(rows, y, C, kernel=kernel)
    assert shared < 0.9 * sum(entries)
    with pytest.raises(ValueError, match="Cs must be positive"):
        nysadmm.svm_path(rows, y, [1, 0])


def test_a_warm_start_for_a_larger_C_keeps_its_bounded_variables():
    seen, small = [], nysadmm.svm(A, Y, 0.01)
    nysadmm.svm(A, Y, 0.03, warm_start=small, options=Options(callback=lambda s: seen.append(s.x)))
    assert_allclose(seen[0], 3 * small.x, atol=1e-12)
