"""Memory maps and operators."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import nysadmm
from examples import compressed_sensing
from nysadmm import Options, estimators
from tests.problems import correlated, fit_certified, peak_bytes, top_l1


def mapped(array, folder):
    np.save(folder / "A.npy", array)
    return np.load(folder / "A.npy", mmap_mode="r")


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [np.float32, np.float16])
def test_a_memory_map_is_never_loaded(order, dtype, tmp_path):
    A, b, _ = correlated(5000, 2500)
    l1, A = top_l1(A, b) / 50, mapped(A.astype(dtype, order), tmp_path)
    result, peak = peak_bytes(lambda: nysadmm.lasso(A, b, l1, fit_intercept=True))
    assert result.converged and peak < A.nbytes / 4 and 2 <= result.n_passes <= 20
    assert_allclose(
        result.objective, nysadmm.lasso(np.array(A), b, l1, fit_intercept=True).objective, 1e-4
    )


def test_prediction_never_converts_all_of_A(rng):
    A = rng.integers(-5, 6, (30_001, 1000), np.int8)
    result = nysadmm.lasso(A[:50], A[:50, 0] - A[:50, 7], 10, fit_intercept=True)
    found, peak = peak_bytes(lambda: result.predict(A))
    support = np.flatnonzero(result.x)
    assert_allclose(found, A[:, support] @ result.x[support] + result.intercept, atol=1e-12)
    assert len(support) >= 2 and peak < 2**27 < 8 * A.size


def test_an_array_too_large_to_convert_is_streamed():
    A, b, _ = correlated(3000, 1000)
    A, options = np.round(10 * A).astype(np.int8), Options(memory=4_000_000)
    l1 = top_l1(A, b) / 20
    result, peak = peak_bytes(lambda: nysadmm.lasso(A, b, l1, options=options))
    assert peak <= 4_000_000
    assert fit_certified("squared", A, b, l1, warm_start=result).n_iter == 0


@pytest.mark.parametrize("form", ["C", "F", "operator"])
@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("options", [None, Options(gram=False), Options.paper()])
def test_dense_solutions_with_weights_and_an_intercept(form, loss, options, tmp_path, rng):
    A, b, y = correlated(300, 90)
    given = aslinearoperator(A) if form == "operator" else mapped(A.copy(form), tmp_path)
    shared = {"fit_intercept": True, "sample_weight": rng.random(300), "options": options}
    fit_certified(loss, given, y if loss == "logistic" else b, 0.5, 1, reference=A, **shared)


def test_a_sparse_signal_from_a_subsampled_dct():
    A, b, l1, signal = compressed_sensing.problem(2**15)
    result = nysadmm.lasso(A, b, l1)
    r = b - A @ result.x
    theta = r * min(1, l1 / np.abs(A.T @ r).max())
    assert 1 - (b - theta / 2) @ theta / (r @ r / 2 + l1 * np.abs(result.x).sum()) <= 1e-4
    assert_allclose(result.x, signal, atol=0.05)


def test_the_sketch_of_an_operator_uses_matmat():
    (A, b, _), widths = correlated(60, 50), []

    def matmat(block):
        widths.append(block.shape[1])
        return A @ block

    operator = LinearOperator(A.shape, A.dot, A.T.dot, matmat, float)
    assert nysadmm.lasso(operator, b, 20, options=Options.paper(rank=17)).converged
    assert widths == [17]


def test_estimators_take_operators():
    A, b, y = correlated(60, 10)
    for model, target in (
        (estimators.LassoCV(alphas=5), b),
        (estimators.LogisticRegressionCV(Cs=3), y),
    ):
        expected = model.set_params(tol=1e-10).fit(A, target).predict(A)
        assert_allclose(
            model.fit(aslinearoperator(A), target).predict(aslinearoperator(A)), expected, atol=1e-4
        )


def test_unusable_operators_are_refused():
    A, b, y = correlated(20, 5)
    with pytest.raises(TypeError, match="without rmatvec"):
        nysadmm.lasso(LinearOperator(A.shape, A.dot), b, 1)
    with pytest.raises(ValueError, match="A contains NaN"):
        nysadmm.lasso(aslinearoperator(np.where(A > 2, np.nan, A)), b, 1)
    with pytest.raises(TypeError, match="kernel SVMs run in one process"):
        nysadmm.svm(aslinearoperator(A), y)
