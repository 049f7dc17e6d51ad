"""Interrupts, exceptions, threads, forks, repeatability and leaks."""

import gc
import multiprocessing
import os
import signal
import subprocess
import sys
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator
from threadpoolctl import threadpool_info, threadpool_limits

import nysadmm
from nysadmm import Options, _core
from tests.problems import correlated, top_l1

A, B, Y = correlated(600, 400)
L1 = top_l1(A, B) / 300


def pools():
    return [(pool["user_api"], pool["num_threads"]) for pool in threadpool_info()]


@pytest.fixture
def unharmed():
    """Afterwards the thread limits are as they were, and a solve works."""
    with threadpool_limits(2):
        before = pools()
        yield
        assert pools() == before
    assert nysadmm.lasso(A, B, L1).converged


class Mine(Exception):
    pass


def failing_after(calls, function):
    count = iter(range(calls))

    def wrapped(*arguments):
        if next(count, None) is None:
            raise Mine("intact")
        return function(*arguments)

    return wrapped


@pytest.mark.parametrize("calls", [0, 1, 3])
def test_exceptions_come_through(unharmed, calls):
    H = A.T @ A
    for call in (
        lambda: nysadmm.logistic(A, Y, 1, options=Options(callback=failing_after(calls, callable))),
        lambda: nysadmm.svm(A, Y, kernel=failing_after(0, None)),
        lambda: nysadmm.pcg(
            LinearOperator(H.shape, failing_after(9 * calls, H.dot), dtype=float), A[0], 1, rank=0
        ),
        lambda: nysadmm.lasso(
            LinearOperator(A.shape, failing_after(9 * calls, A.dot), A.T.dot, dtype=float),
            B,
            L1,
            options=Options(gram=False),
        ),
    ):
        with pytest.raises(Mine, match="intact"):
            call()


@pytest.mark.parametrize("in_thread", [False, True])
def test_blas_is_held_in_a_solve_and_lent_to_an_operator(unharmed, in_thread):
    seen = {}

    def note(where):
        seen[where] = {count for api, count in pools() if api == "blas"}

    def product(x):
        note("operator")
        return A[:, :9] @ x

    operator = LinearOperator((600, 9), product, A[:, :9].T.dot, dtype=float)
    options = Options(callback=lambda state: note("solve"))
    solve = partial(nysadmm.lasso, operator, B, L1, options=options)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(solve).result() if in_thread else solve()
    assert min(seen["solve"]) == 1 and seen["operator"] == {2}


ENDLESS = """
import sys, numpy as np, nysadmm
from nysadmm import _core
rng = np.random.default_rng(0)
A = rng.standard_normal((6000, 3000), dtype=np.float32)
H, ones = _core.Normal(_core.Dense(A[:2000])), np.ones(3000)
tall = _core.Dense(np.broadcast_to(A[0], (10**6, 3000)))
for call in (
    lambda: _core.pcg(H, 1e-30 * ones, None, 0, 10**9, 0 * ones, ones.copy()),
    lambda: tall.add_gram(np.ones(10**6), np.eye(3000)),
    lambda: nysadmm.lasso(A, A[:, 0] ** 2, 1e-3, tol=1e-15, options=nysadmm.Options.paper(rho=1e9)),
    lambda: nysadmm.svm(A, A[:, 0] > 0, options=nysadmm.Options(memory=10**7)),
):
    try:
        print("started", flush=True)
        call()
    except KeyboardInterrupt:
        print("interrupted", flush=True)
print(nysadmm.lasso(A[:50], A[:50, 0], 1).converged)
"""


def test_ctrl_c_gets_through():
    """None of these would end by itself before the deadline. bench/ measures the delay."""

    def default_handler():
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # a background job inherits "ignore"

    command = [sys.executable, "-c", ENDLESS]
    with (
        subprocess.Popen(
            command, stdout=subprocess.PIPE, text=True, preexec_fn=default_handler
        ) as child,
        ThreadPoolExecutor(1) as reader,
    ):

        def line():
            return reader.submit(child.stdout.readline).result(timeout=30).strip()

        try:
            for _ in range(4):
                assert line() == "started"
                time.sleep(0.4)
                child.send_signal(signal.SIGINT)
                assert line() == "interrupted"
            assert line() == "True"
        finally:
            child.kill()


def several(threads=None):
    options = Options(threads=threads, seed=3)
    return np.concatenate(
        [
            nysadmm.lasso(A, B, L1, tol=1e-10, options=options).x,
            nysadmm.logistic(A, Y, 1, tol=1e-10, options=options).x,
            nysadmm.svm(A, Y, tol=1e-10, options=options).x,
        ]
    )


@pytest.mark.parametrize("threads", [1, 2])
def test_solves_in_several_threads_give_the_same_bits(unharmed, threads):
    expected = several(threads)
    with ThreadPoolExecutor(3) as pool:
        for x in pool.map(several, [threads] * 3):
            assert_array_equal(x, expected)


def test_joblib():
    for x in joblib.Parallel(2)(joblib.delayed(several)() for _ in range(2)):
        assert_allclose(x, several(), atol=1e-4)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*multi-threaded.*:DeprecationWarning")
def test_a_forked_child():
    expected = several(2)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_allclose(pool.apply_async(several, (2,)).get(60), expected, atol=1e-4)


def test_thread_limits_are_respected():
    seen = []
    watch = {"callback": lambda state: seen.append(_core.get_threads())}
    nysadmm.lasso(A, B, L1, options=Options(threads=1, **watch))
    with threadpool_limits(1):
        nysadmm.lasso(A, B, L1, options=Options(**watch))
    assert set(seen) == {1}


def test_many_solves_leak_nothing():
    """The core allocates through Python, so tracemalloc sees it. bench/ runs ten thousand."""
    A, b, y = correlated(30, 12)

    def held_after(rounds):
        for _ in range(rounds):
            nysadmm.lasso(A, b, 5)
            nysadmm.logistic(A, y, 1, tol=0.1, options=Options(gram=False))
            nysadmm.svm(A, y)
        gc.collect()
        # Python keeps the last few thousand names that were looked up on a type.
        (getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache)()
        return tracemalloc.get_traced_memory()[0]

    held_after(20)
    tracemalloc.start()
    try:
        settled = held_after(30)
        assert held_after(150) - settled < 150 * 8 * 12
    finally:
        tracemalloc.stop()
