"""Many hard problems, the delay of Ctrl-C, and leaks."""

import os
import signal
import threading
import time
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

import psutil

import nysadmm
from bench.report import duration, table
from bench.solvers import ours
from bench.workloads import GAP, WORKLOADS
from tests.problems import correlated, hard_problem

_FIRST_SEED = 2_000_000  # apart from those that the tests draw


def hard_problems(quick: bool) -> str:
    counts, total, slowest = Counter(), 100 if quick else 1000, 0.0
    for seed in range(_FIRST_SEED, _FIRST_SEED + total):
        problem, started = hard_problem(seed), time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            result = problem.solve()
            slowest, holds = max(slowest, time.perf_counter() - started), False
            with suppress(AssertionError):
                holds = problem.gap(result) <= 1.001 * GAP
        verdict = "warned" if not result.converged else "certified" if holds else "false"
        counts[verdict] += 1
        if verdict != "certified":
            print(f"{verdict}: {problem.about}, {result}")
    row = [
        f"{total:,}",
        *(f"{counts[k]:,}" for k in ("certified", "warned", "false")),
        duration(slowest),
    ]
    return table(["Problems", "Certified", "Warned", "False claims", "Slowest"], [row])


def _delay(call: Callable[[], object], after: float) -> float:
    """From the signal to the exception. The call repeats until then."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    started = time.perf_counter()
    try:
        threading.Timer(after, os.kill, (os.getpid(), signal.SIGINT)).start()
        while True:
            call()
    except KeyboardInterrupt:
        return time.perf_counter() - started - after


def faults(quick: bool) -> str:
    rows = []
    for name in ("rf-hard", "ridge-like", "svm-10"):
        p = WORKLOADS[name].problem(quick)
        worst = max(_delay(lambda p=p: ours(p, GAP), 0.1 * 1.4**k) for k in range(10))
        rows.append([f"Ctrl-C in `{name}`, the slowest of ten", duration(worst)])
    (A, b, y), count, resident = correlated(40, 15), 1_000 if quick else 10_000, []
    solves = [(nysadmm.lasso, b), (nysadmm.logistic, y), (nysadmm.svm, y)]
    for repeats in (300, count):
        for k in range(repeats):
            function, targets = solves[k % 3]
            function(A, targets, 1)
        resident.append(psutil.Process().memory_info().rss)
    growth = max(resident[1] - resident[0], 0) / 1e3
    rows.append([f"Growth of resident memory over {count:,} solves", f"{growth:.0f} kB"])
    return table(["Fault", "Measured"], rows)
