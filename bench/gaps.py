"""Relative duality gaps from the coefficients alone. They share no code with any solver."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import expit, xlogy


def _product(A: Any, v: np.ndarray) -> np.ndarray:
    """In float64, without widening all of a float32 matrix at once."""
    if A.dtype == np.float64:
        return A @ v
    return np.concatenate([A[k : k + 500].astype(float) @ v for k in range(0, A.shape[0], 500)])


def least_squares(A: Any, b: np.ndarray, x: np.ndarray, l1: Any, l2: float = 0.0) -> float:
    """x may hold a column for each value of l1. The worst gap is returned."""
    x = x.reshape(len(x), -1)
    r = b[:, None] - _product(A, x)
    v = np.abs(_product(A.T, r))
    primal = 0.5 * (r * r).sum(0) + l1 * np.abs(x).sum(0) + 0.5 * l2 * (x * x).sum(0)
    theta = r * np.minimum(1, l1 / np.maximum(v.max(0), 1e-300))
    dual = b @ theta - 0.5 * (theta * theta).sum(0)
    if l2:
        conjugate = (np.maximum(v - l1, 0) ** 2).sum(0) / (2 * l2)
        dual = np.maximum(dual, b @ r - 0.5 * (r * r).sum(0) - conjugate)
    return float(((primal - dual) / primal).max())


def logistic(A: Any, y: np.ndarray, x: np.ndarray, l1: float) -> float:
    margins = y * _product(A, x)
    primal = np.logaddexp(0, -margins).sum() + l1 * np.abs(x).sum()
    p = expit(-margins)
    p = p * min(1, l1 / max(np.abs(_product(A.T, y * p)).max(), 1e-300))
    return float(1 + (xlogy(p, p) + xlogy(1 - p, 1 - p)).sum() / primal)


def rbf_product(A: Any, gamma: float, beta: np.ndarray) -> np.ndarray:
    A = (sparse.csr_array(A) if sparse.issparse(A) else A - A.mean(axis=0)) * gamma**0.5
    norms, support = (A * A).sum(axis=1), np.flatnonzero(beta)
    vectors, sums = 2 * A[support].T, []
    for rows in np.array_split(np.arange(len(beta)), len(beta) // 1000 + 1):
        block = A[rows] @ vectors
        block = block.toarray() if sparse.issparse(block) else block
        block -= norms[support]
        block -= norms[rows, None]
        sums.append(np.exp(block, out=block) @ beta[support])
    return np.concatenate(sums)


def svm(
    fitted: np.ndarray, b: np.ndarray, beta: np.ndarray, C: float, epsilon: float | None = None
) -> float:
    """From the signed dual variables and fitted = Kβ, with the best intercept. `epsilon` is
    None for classification.
    """
    feasible = np.abs(beta).max() <= C * (1 + 1e-9) and (epsilon is not None or min(b * beta) >= 0)
    if not feasible or abs(beta.sum()) > 1e-6 * np.abs(beta).sum():
        return np.inf
    errors = b - fitted
    if epsilon is None:
        errors = errors - np.sort(errors)[np.count_nonzero(b > 0)]
        losses = np.maximum(b * errors, 0)
    else:
        errors = errors - np.median(np.concatenate([errors - epsilon, errors + epsilon]))
        losses = np.maximum(np.abs(errors) - epsilon, 0)
    primal = 0.5 * beta @ fitted + C * losses.sum()
    dual = b @ beta - 0.5 * beta @ fitted - (epsilon or 0) * np.abs(beta).sum()
    return float(1 - dual / primal)
