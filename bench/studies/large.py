"""Memory maps, operators, Dask, and the paper's largest size."""

import logging
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import nysadmm
from bench import datasets, gaps, measure
from bench.report import duration, table
from bench.workloads import GAP, WORKLOADS, Problem
from examples import compressed_sensing
from tests.problems import peak_bytes

_CAP = 20.0  # seconds, after which dask-glm gets no more iterations


def streamed(quick: bool) -> str:
    p, rows = WORKLOADS["rf-hard"].problem(quick), []

    def add(name: str, A: Any, reference: Any, b: np.ndarray, l1: float, repeats: int) -> None:
        run = measure.median(lambda: nysadmm.lasso(A, b, l1), repeats)
        _, peak = peak_bytes(lambda: nysadmm.lasso(A, b, l1))
        gap = gaps.least_squares(reference, b, run.value.x, l1)
        rows.append(
            [name, duration(run.seconds), run.value.n_passes, f"{peak / 1e6:.0f} MB", f"{gap:.0e}"]
        )

    add(f"`rf-hard`, {p.A.nbytes / 1e6:.0f} MB in memory", p.A, p.A, p.b, p.l1, 3)
    with tempfile.TemporaryDirectory() as folder:
        for order, name in (("C", "rows"), ("F", "columns")):
            path = Path(folder) / f"{name}.npy"
            np.save(path, np.asarray(p.A, order=order))
            add(f"mapped, stored by {name}", np.load(path, mmap_mode="r"), p.A, p.b, p.l1, 3)
    A, b, l1, _ = compressed_sensing.problem(2**17 if quick else 2**20)
    add(f"DCT operator, {A.shape[0]:,}×{A.shape[1]:,}", A, A, b, l1, 1)
    return table(["Lasso", "Time", "Passes", "Peak allocation", "Gap"], rows)


def _dask_glm(method: str, array: Any, p: Problem) -> list[str]:
    import dask.array as da
    from dask_glm import algorithms, families

    b, iterations = da.from_array(p.b, array.chunks[:1]).persist(), 1 if method == "admm" else 30
    # Its loss lacks the ½.
    settings = {
        "regularizer": "l1",
        "lamduh": 2 * p.l1,
        "family": families.Normal,
        "normalize": False,
    }
    settings |= {"abstol": 0, "reltol": 0} if method == "admm" else {"tol": 0}
    while True:
        with warnings.catch_warnings(action="ignore"):
            run = measure.once(
                lambda k=iterations: getattr(algorithms, method)(array, b, max_iter=k, **settings)
            )
        gap, iterations = p.gap(np.asarray(run.value)), 3 * iterations
        if gap <= GAP or run.seconds > _CAP / 2:
            time = "more than " * (gap > GAP) + duration(run.seconds)
            return [f"dask-glm, {method}", time, "", "", "", f"{gap:.0e}"]


def cluster(quick: bool) -> str:
    import dask.array as da
    from distributed import Client, wait

    p, rows = WORKLOADS["rf-hard"].problem(quick), []
    local = measure.median(lambda: nysadmm.lasso(p.A, p.b, p.l1)).seconds

    def add(name: str, array: Any) -> None:
        before = psutil.net_io_counters(pernic=True)["lo"].bytes_sent
        nysadmm.lasso(array, p.b, p.l1)
        sent = psutil.net_io_counters(pernic=True)["lo"].bytes_sent - before
        run = measure.median(lambda: nysadmm.lasso(array, p.b, p.l1))
        facts = f"{run.seconds / local:.1f}", run.value.n_passes, f"{sent / 1e6:.0f} MB"
        rows.append([name, duration(run.seconds), *facts, f"{p.gap(run.value.x):.0e}"])

    rows.append(["in memory", duration(local), "1", "", "", ""])
    array = da.from_array(p.A, (-(-len(p.b) // 4), -1), name=False)
    add("Dask's threads", array)
    settings = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.ERROR}
    with Client(n_workers=2, threads_per_worker=1, **settings):
        with warnings.catch_warnings(action="ignore"):
            wait(array := array.persist())
        add("two worker processes", array)
        rows += [_dask_glm(method, array, p) for method in ("proximal_grad", "admm")]
    return table(["`rf-hard` in four blocks", "Time", "Ratio", "Rounds", "Sent", "Gap"], rows)


def huge(quick: bool) -> str:
    size = 6_000 if quick else 60_000
    data, rows = datasets.fourier(size, size, np.float32), []
    gemv = measure.median(lambda: data[0] @ data[0][0]).seconds
    for name, function in (("rf-hard", nysadmm.lasso), ("logistic-rf", nysadmm.logistic)):
        p = replace(WORKLOADS[name], data=lambda k: data).problem()
        options = nysadmm.Options(memory=4 * 10**9)
        run = measure.once(lambda f=function, p=p, o=options: f(p.A, p.b, p.l1, options=o))
        x, ratio = run.value.x, f"{run.seconds / gemv:.0f}"
        facts = (
            f"{run.megabytes:,.0f} MB",
            run.value.n_passes,
            np.count_nonzero(x),
            f"{p.gap(x):.0e}",
        )
        rows.append([p.kind, duration(run.seconds), ratio, *facts])
    product = f"Over one `A @ v` ({duration(gemv)})"
    header = [f"rf {size:,}×{size:,}", "Time", product, "Extra memory", "Passes", "Support", "Gap"]
    return table(header, rows)
