import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.kernel_ridge import KernelRidge
from sklearn.metrics.pairwise import pairwise_kernels, rbf_kernel

from nysadmm import ConvergenceWarning, Options, kernel_ridge

RNG = np.random.default_rng(0)
A = RNG.standard_normal((400, 12)) * (RNG.random((400, 12)) < 0.6)
B = np.column_stack([np.sin(A[:, 0]) + 2, 1e6 * A[:, 1] ** 2, 1e-6 * RNG.standard_normal(400)])
WEIGHTS, NEW = RNG.integers(0, 4, 400), RNG.standard_normal((30, 12))
SHAPE = {"gamma": 0.1, "degree": 2, "coef0": 1.0}
K = rbf_kernel(A, gamma=0.1)


def gaps(K, b, x, l2, weights=1):
    """For each target, with the primal objectives."""
    b, x, w = b.reshape(len(K), -1), x.reshape(len(K), -1), np.reshape(weights, (-1, 1))
    fitted, inverse = K @ x, np.divide(1, w, out=np.zeros(w.shape), where=w > 0)
    primal = (w * (b - fitted) ** 2 + l2 * x * fitted).sum(axis=0) / 2
    dual = l2 * (x * (b - fitted / 2 - l2 * inverse * x / 2)).sum(axis=0)
    return (primal - dual) / primal, primal


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("kernel", ["rbf", "linear", "poly"])
@pytest.mark.parametrize("b", [B[:, 0], B], ids=["one", "several"])
def test_against_scikit_learn(b, kernel, form):
    peer = KernelRidge(alpha=0.3, kernel=kernel, **SHAPE).fit(A, b, WEIGHTS)
    result = kernel_ridge(form(A), b, 0.3, kernel=kernel, tol=1e-14, sample_weight=WEIGHTS, **SHAPE)
    sizes = abs(b).max(axis=0)
    assert_allclose(result.x / sizes, peer.dual_coef_ / sizes, atol=1e-5)
    stored = pickle.loads(pickle.dumps(result))
    assert_allclose(stored.predict(form(NEW)) / sizes, peer.predict(NEW) / sizes, atol=1e-5)
    assert_array_equal(result.support, np.flatnonzero(WEIGHTS))


@pytest.mark.parametrize("l2", [1e-6, 1e-2, 1e5])
@pytest.mark.parametrize(
    "changes",
    [{}, {"rank": 0}, {"rank": 60}, {"exact": False}, {"polish": False}, {"memory": 1_400_000}],
    ids=str,
)
def test_every_target_has_its_gap(changes, l2):
    result = kernel_ridge(A, B, l2, gamma=0.1, sample_weight=WEIGHTS, options=Options(**changes))
    each, primal = gaps(K, B, result.x, l2, WEIGHTS)
    assert result.converged and each.max() <= 1e-4
    assert result.objective == pytest.approx(primal.sum(), rel=1e-7)
    assert result.gap == pytest.approx(each @ primal / primal.sum(), abs=1e-8)


def test_the_sketch_saves_products():
    plain, sketched = (
        kernel_ridge(A[:, :4], B[:, 0], 1e-3, options=Options(rank=rank)) for rank in (0, 200)
    )
    assert 0 < sketched.rank <= 200 and 3 * sketched.n_matvec < plain.n_matvec


def test_a_kernel_of_your_own():
    expected = rbf_kernel(NEW, A, gamma=0.1) @ np.linalg.solve(K + np.eye(400), B[:, 0])
    given = kernel_ridge(K, B[:, 0], 1, kernel="precomputed", tol=1e-12)
    called = kernel_ridge(A, B[:, 0], 1, kernel=lambda a, b: rbf_kernel(a, b, 0.1), tol=1e-12)
    assert_allclose(given.predict(rbf_kernel(NEW, A, gamma=0.1)), expected, atol=1e-5)
    assert_allclose(called.predict(NEW), expected, atol=1e-5)


def test_an_indefinite_kernel_is_refused_and_a_rounded_one_repaired():
    with pytest.raises(ValueError, match="not positive semidefinite"):
        kernel_ridge(pairwise_kernels(A, metric="sigmoid"), B, 1, kernel="precomputed")
    with pytest.warns(UserWarning, match="rounding explains"):
        assert kernel_ridge(rbf_kernel(A[:, :2]).round(4), B, 1, kernel="precomputed").converged


def test_warm_starts():
    plain = {"gamma": 0.1, "options": Options(rank=0)}
    first, cold = (kernel_ridge(A, B, l2, **plain) for l2 in (0.11, 0.1))
    assert kernel_ridge(A, B, 0.1, warm_start=first, **plain).n_matvec < cold.n_matvec
    assert kernel_ridge(A, B, 0.1, warm_start=cold, **plain).n_matvec == 0
    wild = kernel_ridge(A, B, 0.1, warm_start=np.full(B.shape, 1e30), **plain)
    assert_array_equal(wild.x, cold.x)


def test_the_kernel_need_not_fit():
    rows = np.random.default_rng(1).standard_normal((2000, 30)) * 0.6 ** np.arange(30)
    tracemalloc.start()
    result = kernel_ridge(rows, rows[:, :2] ** 2, 0.1, options=Options(memory=12_000_000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    each, _ = gaps(rbf_kernel(rows, gamma=result.gamma), rows[:, :2] ** 2, result.x, 0.1)
    assert peak < 12_000_000 and each.max() <= 1e-4


def test_degenerate_data():
    assert not kernel_ridge(A, np.zeros(400), 1).x.any()
    assert_allclose(kernel_ridge(A[:1], [3.0], 0.5).x, [2])
    zero = kernel_ridge(0 * A, B[:, 0], 2, kernel="linear")
    assert zero.converged and not zero.predict(NEW).any()


def test_it_warns_when_it_cannot_certify():
    with pytest.warns(ConvergenceWarning, match="stalled"):
        assert not kernel_ridge(A[:, :1], B[:, 2], 1e-18).converged


def test_a_callback_sees_x():
    seen = []
    result = kernel_ridge(A, B[:, 0], 1, options=Options(callback=lambda s: seen.append(s.x)))
    assert_array_equal(seen[-1], result.x)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"l2": 0}, "l2 must be"),
        ({"b": B[:5]}, "b must have one entry for each row"),
        ({"b": B[..., None]}, "b must be a vector"),
        ({"b": B * np.nan}, "b contains"),
        ({"b": B * 1e200}, "squares overflow"),
        ({"warm_start": B[:, 0]}, "warm_start must have the shape of b"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(ValueError, match=message):
        kernel_ridge(**{"A": A, "b": B, "l2": 1} | changes)
