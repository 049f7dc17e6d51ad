"""Probabilities from an SVM's decision values.

Each pair of classes gets a sigmoid (Platt, 1999), and the pairs are then reconciled by least
squares (Wu, Lin and Weng, 2004).
"""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from nysadmm._api.linear import logistic
from nysadmm._typing import Array, Index, Vector

_FOLDS = 5
_LEAST = 1e-7  # a pair's probability; at zero, the classes' would not be unique
_RIDGE = 1e-10  # of the weight, which settles the slope where all decisions are equal
_ENTRIES = 2**22  # of the linear systems that are held at once


def sigmoids(
    decisions: Callable[[Vector, Index], Array],
    codes: Index,
    weights: Vector,
    pairs: list[tuple[int, int]],
    seed: int,
) -> Array:
    """A and B for each pair, whose first class has the probability 1 / (1 + exp(A decision + B)).

    decisions(training weights, test rows) fits the machines anew. A code of -1 is no class.
    """
    counted = np.random.default_rng(seed).permutation(np.flatnonzero((weights > 0) & (codes >= 0)))
    counted = counted[np.argsort(codes[counted], kind="stable")]
    alone = np.bincount(codes[counted])[codes[counted]] == 1  # these must stay in training
    held_out = np.zeros((len(codes), len(pairs)))
    for fold in range(min(_FOLDS, len(counted))):
        tested, training = counted[fold::_FOLDS], weights.copy()
        training[tested[~alone[fold::_FOLDS]]] = 0
        held_out[tested] = decisions(training, tested)
    fits = []
    for values, (first, second) in zip(held_out.T, pairs, strict=True):
        rows = counted[np.isin(codes[counted], (first, second))]
        fits.append(_sigmoid(values[rows], codes[rows] == first, weights[rows]))
    return np.transpose(fits)


def _sigmoid(values: Vector, is_first: Array, weights: Vector) -> tuple[float, float]:
    """The labels are softened by Laplace's rule, so separable values have a finite fit."""
    if len(values) == 0:
        return 0.0, 0.0
    firsts, seconds = is_first.sum(), (~is_first).sum()
    soft = np.where(is_first, (firsts + 1) / (firsts + 2), 1 / (seconds + 2))
    both = np.tile(values, 2)[:, None], np.repeat([0, 1], len(values))
    shares = np.append(weights * soft, weights * (1 - soft))
    fit = logistic(*both, 0, _RIDGE * weights.sum(), fit_intercept=True, sample_weight=shares)
    return float(fit.x[0]), float(fit.intercept)


def coupled(odds: Array, pairs: list[tuple[int, int]]) -> Array:
    """For each row, the p with Σp = 1 and the least Σ (r[j, i] p[i] - r[i, j] p[j])², where
    r[i, j] is the probability of i within its pair with j. `odds` holds their logits.
    """
    (first, second), parts = np.transpose(pairs), []
    count = second.max() + 1
    for block in np.array_split(odds, min(len(odds), 1 + len(odds) * count**2 // _ENTRIES)):
        r = np.zeros((len(block), count, count))
        r[:, first, second] = expit(block).clip(_LEAST, 1 - _LEAST)
        r[:, second, first] = 1 - r[:, first, second]
        Q = np.eye(count) * (r * r).sum(axis=1)[:, None] - r * r.swapaxes(1, 2)
        # On Σp = 1 a constant changes nothing, and it makes Q definite.
        p = np.linalg.solve(Q + 1, np.ones((len(block), count, 1)))[..., 0].clip(_LEAST**2)
        parts.append(p / p.sum(axis=1, keepdims=True))
    return np.vstack(parts)
