"""What accuracy, size and each acceleration cost."""

import warnings
from dataclasses import replace

from bench import datasets, measure
from bench.report import duration, table
from bench.solvers import ours
from bench.workloads import GAP, WORKLOADS, Problem

_CAP = 6.0  # seconds
SWITCHES = [
    "working_set",
    "gram",
    "mixed_precision",
    "polish",
    "scaling",
    "adapt_rho",
    "relax",
    "sweep",
]
_VARIANTS = {
    "defaults": {},
    "adaptive rank, `exact=False`": {"exact": False},
    "`rank=50`": {"rank": 50},
    "plain CG, `rank=0`": {"rank": 0},
    **{f"`{name}=False`": {name: False} for name in SWITCHES},
    # A user's own prox has no polishing, so these matter more there.
    "`polish` and `adapt_rho` off": {"polish": False, "adapt_rho": False},
    "`polish` and `relax` off": {"polish": False, "relax": False},
}


def _certified(p: Problem, tol: float) -> measure.Measurement:
    run = measure.median(lambda: ours(p, tol))
    if not p.gap(run.value) <= tol:
        raise RuntimeError(f"the answer does not certify at {tol}")
    return run


def accuracy(quick: bool) -> str:
    rows = []
    for name in ("rf-hard", "logistic-rf"):
        p = WORKLOADS[name].problem(quick)
        loose, tight = (_certified(p, tol).seconds for tol in (1e-4, 1e-8))
        rows.append([f"`{name}`", duration(loose), duration(tight), f"{tight / loose:.2f}", 2])
    return table(["Workload", "Gap 1e-4", "Gap 1e-8", "Ratio", "Target"], rows)


def scaling(quick: bool) -> str:
    rows = []
    for name in ("rf-hard", "logistic-rf"):
        small, large = (
            _certified(
                replace(
                    WORKLOADS[name], data=lambda k, n=n: datasets.fourier(n // k, 4000 // k)
                ).problem(quick),
                GAP,
            )
            for n in (4_000, 40_000)
        )
        cells = (f"{duration(run.seconds)}, {run.megabytes:.0f} MB" for run in (small, large))
        growth = large.seconds / small.seconds, large.megabytes / small.megabytes
        rows.append([WORKLOADS[name].kind, *cells, *(f"{ratio:.1f}×" for ratio in growth)])
    return table(["At 0.01", "rf 4,000×4,000", "rf 40,000×4,000", "Time", "Memory"], rows)


def _attempt(p: Problem, changes: dict) -> str:
    def call() -> object:
        return ours(p, GAP, time_limit=_CAP, **changes)

    with warnings.catch_warnings(action="ignore"):
        run = measure.once(call)
        seconds = measure.median(call).seconds if 0.1 < run.seconds < 1 else run.seconds
    if p.gap(run.value) <= GAP:
        return duration(seconds)
    return f"more than {_CAP:.0f} s" if seconds >= _CAP else "stalled"


def ablation(quick: bool) -> str:
    names, columns = (
        ("rf-hard", "wide-hard", "text-hard", "ridge-like", "logistic-rf", "svm-c100"),
        {},
    )
    for name in names:
        try:
            p = WORKLOADS[name].problem(quick)
        except datasets.MissingData:
            continue
        columns[f"`{name}`"] = [_attempt(p, changes) for changes in _VARIANTS.values()]
    return table(["Options", *columns], zip(_VARIANTS, *columns.values(), strict=True))
