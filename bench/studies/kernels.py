"""Kernel machines: the distance to the limit, and kernel ridge with each preconditioner."""

import os
import subprocess
import sys
import warnings
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, cg

import nysadmm
from bench import datasets, gaps, measure
from bench.processes import ROOT
from bench.report import duration, table
from bench.solvers import ours
from bench.workloads import GAP, WORKLOADS

_L2, _AIM, _LIMIT_AIM = 1.0, 5, 2
_RHO = 0.3  # where ADMM starts
_BLOCK = 1024  # columns of the kernel at a time


def _float32_columns(A: np.ndarray, support: np.ndarray, gamma: float) -> None:
    """In NumPy, with the norms inside the product. Nothing is kept."""
    rows = (gamma**0.5 * (A - A.mean(axis=0))).astype(np.float32)
    norms, ones = np.einsum("ij,ij->i", rows, rows), np.ones(len(rows), np.float32)
    left, right = np.column_stack([2 * rows, -norms, ones]), np.column_stack([rows, ones, -norms])
    out = np.empty((_BLOCK, len(rows)), np.float32)
    for first in range(0, len(support), _BLOCK):
        part = left[support[first : first + _BLOCK]]
        np.exp(np.matmul(part, right.T, out=out[: len(part)]), out=out[: len(part)])


def distance_to_limit(quick: bool) -> str:
    rows = []
    for name in ("svm-1", "svm-10", "svm-60k"):
        p, repeats = WORKLOADS[name].problem(quick), 1 if name == "svm-60k" else 3
        run = measure.median(lambda p=p: ours(p, GAP), repeats)
        support = np.flatnonzero(run.value)
        limit = measure.median(lambda p=p, s=support: _float32_columns(p.A, s, p.gamma), repeats)
        ratio = run.seconds / limit.seconds
        times = duration(run.seconds), duration(limit.seconds), f"{ratio:.1f}"
        aim = f"{_LIMIT_AIM}" + " (missed)" * (ratio > _LIMIT_AIM)
        rows.append([f"`{name}`", f"{len(support):,}", *times, aim])
    return table(["Workload", "Support", "nysadmm", "Limit", "Ratio", "Aim"], rows)


def _from_columns(K: np.ndarray, rank: int, rho: float) -> LinearOperator:
    """The preconditioner that kernel ridge makes from sampled columns."""
    sample = np.random.default_rng(0).choice(len(K), rank, replace=False)
    B = linalg.solve_triangular(
        np.linalg.cholesky(K[np.ix_(sample, sample)]), K[sample], lower=True
    )
    mu = rho + (K.trace() - (B * B).sum()) / len(K)
    inner = linalg.cho_factor(B @ B.T + mu * np.eye(rank))
    return LinearOperator(K.shape, lambda v: v - linalg.cho_solve(inner, B @ v) @ B, dtype=float)


def svm_sketches(quick: bool) -> str:
    """One system of ADMM on an SVM's support vectors, whose block is in memory."""
    from sklearn.metrics.pairwise import rbf_kernel

    p, rows = WORKLOADS["svm-10"].problem(quick), []
    support = np.flatnonzero(ours(p, GAP))
    K, b = rbf_kernel(p.A[support], gamma=p.gamma), p.b[support]
    shifted = K + _RHO * np.eye(len(K))
    makers = {
        "Gaussian": lambda rank: nysadmm.nystrom(K, rank).preconditioner(_RHO),
        "Columns": lambda rank: _from_columns(K, rank, _RHO),
    }
    for rank, title in product((32, 128, 512), makers):
        made, steps = measure.median(partial(makers[title], rank)), []
        cg(shifted, b, rtol=1e-4, M=made.value, callback=steps.append)
        rows.append([rank, title, duration(made.seconds), len(steps)])
    one = duration(measure.median(lambda: K @ b).seconds)
    return table(["Rank", "Sketch", "Time to make", f"CG's products, of {one} each"], rows)


def _one_hot(rows: int) -> tuple[np.ndarray, np.ndarray, float]:
    images, classes = datasets.fashion()
    A = images[:rows] / 255
    return A, np.eye(10)[classes[:rows]], 1 / (A.shape[1] * A.var())


def _ours(rows: int, **changes: Any) -> tuple[measure.Measurement, float]:
    """With the gap of the first target, recomputed."""
    A, B, gamma = _one_hot(rows)
    options = nysadmm.Options(**changes)
    with warnings.catch_warnings(action="error"):
        run = measure.once(lambda: nysadmm.kernel_ridge(A, B, _L2, options=options))
    x, b = run.value.x[:, 0], B[:, 0]
    fitted = gaps.rbf_product(A, gamma, x)
    residual, misfit = b - fitted - _L2 * x, b - fitted
    return run, float(residual @ residual / (misfit @ misfit + _L2 * x @ fitted))


def _print_peer(rows: int) -> None:
    from sklearn.kernel_ridge import KernelRidge

    A, B, gamma = _one_hot(rows)
    print(*measure.once(lambda: KernelRidge(_L2, kernel="rbf", gamma=gamma).fit(A, B))[1:])


def _peer(rows: int, **variables: str) -> tuple[float, ...] | None:
    """Its seconds and megabytes, from a process of its own. None if that crashes."""
    command = sys.executable, "-m", __name__, str(rows)
    done = subprocess.run(command, cwd=ROOT, env=os.environ | variables, capture_output=True)
    return None if done.returncode else tuple(map(float, done.stdout.split()))


def _peer_row(rows: int, ours: float) -> list[str]:
    title, found = "scikit-learn", _peer(rows)
    if found is None:
        title, found = "scikit-learn, on AVX2", _peer(rows, OPENBLAS_CORETYPE="Haswell")
    if found is None:
        return [f"{rows:,}", "scikit-learn", "crashed", "", "", "", ""]
    cell = f"{duration(found[0])}, {found[1]:,.0f} MB"
    return [f"{rows:,}", title, cell, "", "", "", _ratio(found[0] / ours, aimed=True)]


def _ratio(ratio: float, aimed: bool) -> str:
    return f"{ratio:.1f}" + f" (aim {_AIM}{', missed' * (ratio < _AIM)})" * aimed


def ridge(quick: bool) -> str:
    unit, lines = 1_000 if quick else 10_000, []
    others = {"Gaussian sketch, `exact=False`": {"exact": False}, "plain CG, `rank=0`": {"rank": 0}}
    for rows, variants in (
        (unit, {"defaults": {}}),
        (2 * unit, {"defaults": {}, **others}),
        (4 * unit, {"`memory=2**31`": {"memory": 2**31}}),
    ):
        first = None
        for title, changes in variants.items():
            run, gap = _ours(rows, **changes)
            ratio = _ratio(run.seconds / first, "rank" in changes) if first else ""
            first, cell = first or run.seconds, f"{duration(run.seconds)}, {run.megabytes:,.0f} MB"
            facts = run.value.rank, run.value.n_passes, f"{gap:.0e}"
            lines.append([f"{rows:,}", title, cell, *facts, ratio])
            print(*lines[-1], sep="; ", flush=True)
        if "defaults" in variants:
            lines.append(_peer_row(rows, first))
    return table(["Images", "Solver", "Time", "Rank", "Products", "Gap", "Over defaults"], lines)


if __name__ == "__main__":
    _print_peer(int(sys.argv[1]))
