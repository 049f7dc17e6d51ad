import logging
import os
import signal

import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from scipy import sparse

import nysadmm
from nysadmm import Options, _core, estimators
from tests.problems import correlated, fit_certified, top_l1

A, B, Y = correlated(300, 150)
A = A * (np.random.default_rng(1).random(A.shape) < 0.5)
L1 = top_l1(A, B) / 50
EXPECTED = nysadmm.lasso(A, B, L1, tol=1e-10, fit_intercept=True)


def arrays():
    padded = da.from_array(np.vstack([A, np.full((50, 150), 99.0)]), (50, -1))
    return {
        "many blocks": da.from_array(A, (15, -1)),
        "uneven and empty": da.from_array(A, ((1, 0, 200, 99, 0), -1)),
        "chunked columns": da.from_array(A, (100, 40)),
        "unknown sizes": padded[padded[:, 0] != 99],
        "sparse blocks": da.from_array(A, (100, -1)).map_blocks(sparse.csr_matrix),
        "sparse in columns": da.from_array(A, (100, 75)).map_blocks(sparse.csr_matrix),
    }


def assert_matches(array, **keywords):
    result = nysadmm.lasso(
        array, da.from_array(B, 70), L1, tol=1e-10, fit_intercept=True, **keywords
    )
    assert result.converged
    assert_allclose([*result.x, result.intercept], [*EXPECTED.x, EXPECTED.intercept], atol=1e-6)


@pytest.mark.parametrize("name", arrays())
def test_chunks(name):
    assert_matches(arrays()[name])


@pytest.mark.parametrize("options", [None, Options(gram=False)])
def test_logistic_with_weights(options, rng):
    weights, array = da.from_array(rng.random(300), 100), da.from_array(A, (150, -1))
    fit_certified("logistic", array, Y, 3, 1, reference=A, sample_weight=weights, options=options)


def test_paths_and_estimators():
    array = da.from_array(A, (150, -1))
    ours, local = (nysadmm.lasso_path(data, B, 5, tol=1e-10) for data in (array, A))
    assert_allclose(ours.x, local.x, atol=1e-6)
    for model, y in (
        (estimators.ElasticNet(), B),
        (estimators.LassoCV(alphas=3, cv=2, eps=0.1), B),
        (estimators.LogisticRegression(C=0.1, l1_ratio=1), np.digitize(B, [0, 3])),
    ):
        expected = model.set_params(tol=1e-9).fit(A, y).predict(A)
        assert_allclose(model.fit(array, da.from_array(y)).predict(array), expected, atol=1e-4)


def test_bad_blocks_are_reported_as_for_local_data():
    spoiled = A.copy()
    spoiled[250, 3] = np.nan
    dense = da.from_array(spoiled, (100, -1))
    for array in (dense, dense.map_blocks(sparse.csr_matrix)):
        with pytest.raises(ValueError, match="A contains NaN"):
            nysadmm.lasso(array, B, 1)
    with pytest.raises(ValueError, match="b must have one entry for each row"):
        nysadmm.lasso(arrays()["unknown sizes"], B[1:], 1)
    columns = da.from_array(A, (100, 75))
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        nysadmm.lasso(columns[:, columns[0] > 0], B, 1)


def test_a_task_takes_one_thread(monkeypatch):
    seen, dense = set(), _core.Dense

    def watched(*arguments):
        seen.add(_core.get_threads())
        return dense(*arguments)

    monkeypatch.setattr(_core, "Dense", watched)
    assert_matches(arrays()["chunked columns"])
    assert seen == {1}


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_real_cluster_survives_the_loss_of_a_worker():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        Client(cluster) as client,
    ):
        for name in ("uneven and empty", "sparse blocks"):
            assert_matches(arrays()[name])
        victims = list(client.run(os.getpid).values())[:1]

        def kill_once(state):
            if state.n_iter and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        assert_matches(arrays()["many blocks"], options=Options(callback=kill_once))
        assert not victims
