"""Real tables, and the steps that prepare them. docs/benchmarks.md credits their sources."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from bench import datasets
from bench.datasets import Dataset

_SQUARED_COLUMNS = 4
_CAUSES = 20  # columns that set the hazard
_FEWEST_ROWS = 400  # shrinking stops here, so that every class keeps some


def _read(name: str) -> Dataset:
    if name == "fashion":
        images, classes = datasets.fashion()
        return images / 255, classes.astype(np.int64)
    with np.load(datasets.find(f"{name}.npz")) as file:
        if "A" in file:
            return file["A"].astype(np.float64), file["b"]
        parts = file["data"].astype(np.float64), file["indices"], file["indptr"]
        return sparse.csr_matrix(parts, tuple(file["shape"])), file["b"]


def _standardised(A: np.ndarray, b: np.ndarray) -> Dataset:
    spread = A.std(axis=0)
    return (A - A.mean(axis=0)) / np.where(spread > 0, spread, 1), b


def _two_classes(A: Any, b: np.ndarray) -> Dataset:
    return A, np.where(b % 2 if b.dtype.kind == "i" else b > np.median(b), 1, -1)


def _with_products(A: np.ndarray, b: np.ndarray) -> Dataset:
    return np.hstack([A, *(A[:, [k]] * A[:, k:] for k in range(_SQUARED_COLUMNS))]), b


def _survival(A: np.ndarray, b: np.ndarray) -> Dataset:
    """Exponential times, with a log hazard of unit variance. About a third are censored."""
    rng = np.random.default_rng(0)
    risk = A[:, rng.choice(A.shape[1], _CAUSES, replace=False)] @ rng.standard_normal(_CAUSES)
    times, ends = rng.exponential(np.exp(-risk / risk.std())), rng.exponential(2, len(A))
    return A, np.column_stack([np.minimum(times, ends), times < ends])


def _random_rows(A: Any, b: np.ndarray, count: int) -> Dataset:
    rows = np.random.default_rng(0).permutation(len(b))[:count]
    return (A[rows], b[rows]) if count < len(b) else (A, b)


_STEPS: dict[str, Callable[[Any, np.ndarray], Dataset]] = {
    "z": _standardised,
    "2": _two_classes,
    "target": lambda A, b: (A[:, 1:], A[:, 0]),
    "sq": _with_products,
    "survival": _survival,
    "dense": lambda A, b: (A.toarray(), b),
    "halves": lambda A, b: tuple(np.hsplit(A, 2)),
    "mixture": lambda A, b: (A[100:].T, A[:100].mean(axis=0)),
}


def prepared(recipe: str, shrink: int = 1) -> Dataset:
    """A recipe is a table's name and then steps, of which a number keeps so many random rows."""
    name, *steps = recipe.split()
    A, b = _read(name)
    for step in steps:
        A, b = _STEPS[step](A, b) if step in _STEPS else _random_rows(A, b, int(step))
    A, b = _random_rows(A, b, max(len(b) // shrink, _FEWEST_ROWS))
    return A if sparse.issparse(A) else np.ascontiguousarray(A), np.ascontiguousarray(b)
