"""Scoring new rows with a fitted SVM."""

from dataclasses import replace

import nysadmm
from bench import datasets, measure
from bench.report import duration, table
from bench.solvers import kernel_machine
from bench.workloads import WORKLOADS


def compare(quick: bool) -> str:
    p = replace(WORKLOADS["svm-c100"].problem(quick), C=1)
    new, labels = datasets.pixels(2_500 if quick else 10_000, "t10k")
    rows = []
    for name, package in (("nysadmm", None), ("intelex", "sklearnex"), ("LIBSVM", "sklearn")):
        try:
            model = kernel_machine(package, p, 1e-3) if package else nysadmm.svm(p.A, p.b, p.C)
        except ImportError:
            rows.append([name, "absent", "", ""])
            continue
        run = measure.median(lambda m=model: m.predict(new), 1 if name == "LIBSVM" else 3)
        accuracy = (run.value == labels).mean()
        rows.append([name, duration(run.seconds), f"{run.megabytes:.0f} MB", f"{accuracy:.2%}"])
    return table([f"{len(new):,} images, after {len(p.b):,}", "Time", "Memory", "Accuracy"], rows)
