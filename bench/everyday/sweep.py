"""Seeded synthetic workloads, in which the study `cliffs` looks for slow cases."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from bench.datasets import Dataset
from bench.everyday.workloads import EverydayWorkload

_CAP = 4.0  # seconds
_SHAPES = {  # tall, square and wide, by density
    1.0: ((20_000, 60), (1_000, 1_000), (200, 6_000)),
    0.01: ((40_000, 500), (4_000, 4_000), (1_000, 20_000)),
}
_REGRESSIONS = {0.0: "ridge", 0.5: "elastic-net", 1.0: "lasso"}  # by l1_ratio


def _matrix(rng: np.random.Generator, shape: tuple[int, int], density: float, ill: bool) -> Any:
    """An ill-conditioned one has correlated columns, whose scales span two decades."""
    rows, columns = shape
    scales = np.geomspace(0.1, 10, columns) if ill else np.ones(columns)
    if density < 1:
        A = sparse.random(rows, columns, density, "csr", random_state=rng)  # not centred
        if ill:
            A = A + 0.9 * A[:, np.roll(np.arange(columns), 1)]
        return sparse.csr_matrix(A @ sparse.diags(scales)).sorted_indices()
    A = rng.standard_normal(shape)
    if ill:
        A = 0.2 * A + rng.standard_normal((rows, 10)) @ rng.standard_normal((10, columns)) / 10**0.5
    return A * scales


def _planted(
    seed: int, shape: tuple[int, int], density: float, ill: bool, classes: int, shrink: int
) -> Dataset:
    """Noisy targets from a tenth of the columns. No classes means a regression."""
    rng = np.random.default_rng(seed)
    A = _matrix(rng, (shape[0] // shrink, shape[1]), density, ill)
    size = shape[1], max(classes, 1)
    signal = A @ (rng.standard_normal(size) * (rng.random(size) < 0.1))
    signal -= signal.mean(axis=0)
    noisy = signal / signal.std() + 0.5 * rng.standard_normal(signal.shape)
    return A, noisy.argmax(axis=1) if classes else noisy[:, 0]


def _clusters(classes: int, rows: int, shrink: int) -> Dataset:
    rng = np.random.default_rng(classes)
    labels = np.arange(max(rows // shrink, 2 * classes)) % classes
    centres = 0.3 * rng.standard_normal((classes, 128))
    return centres[labels] + rng.standard_normal((len(labels), 128)), labels


def _sweep() -> Iterator[EverydayWorkload]:
    """Each loss, penalty and shape, with density, conditioning and strength dealt out evenly."""
    cases = list(product((0, 2, 8), _REGRESSIONS, range(3)))
    levels = list(product(_SHAPES, (False, True), (False, True)))
    dealt = np.random.default_rng(0).permutation(len(cases)) % len(levels)
    for seed, (classes, ratio, aspect) in enumerate(cases):
        density, ill, weak = levels[dealt[seed]]
        shape = _SHAPES[density][aspect]
        if classes:
            kind, strength = "logistic" if classes == 2 else "multinomial", 30 if weak else 0.3
        else:
            kind, strength = _REGRESSIONS[ratio], (0.003 if weak else 0.1) * (1 if ratio else 100)
        about = f"{shape[0]:,}×{shape[1]:,}" + f" at {density:.0%}" * (density < 1)
        about += " ill-conditioned" * ill + f" in {classes} classes" * (classes > 2)
        data = partial(_planted, seed, shape, density, ill, classes)
        yield EverydayWorkload(kind, about, data, strength, cap=_CAP, l1_ratio=ratio)


def _with_classes(count: int) -> EverydayWorkload:
    kind, data = "logistic" if count == 2 else "multinomial", partial(_clusters, count, 1_500)
    about = f"1,500×128 in {count} classes"
    return EverydayWorkload(kind, about, data, 1, cap=3 * _CAP, l1_ratio=0)


SWEEP = {f"sweep-{k:02}": workload for k, workload in enumerate(_sweep())}
CLASS_COUNTS = {f"classes-{count}": count for count in (2, 3, 10, 30, 100, 300)}
CLASSES = {name: _with_classes(count) for name, count in CLASS_COUNTS.items()}
