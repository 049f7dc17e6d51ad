"""What a classifier answers, given its scores: a column for each class, or a single one for two."""

import numpy as np
from scipy import special

from nysadmm._typing import Array, Index


def decisions(scores: Array) -> Array:
    return scores[:, 0] if scores.shape[1] == 1 else scores


def winners(scores: Array) -> Index:
    return _logits(scores).argmax(axis=1)


def labels(classes: Array, scores: Array) -> Array:
    return classes[winners(scores)]


def probabilities(scores: Array) -> Array:
    return special.softmax(_logits(scores), axis=1)


def log_probabilities(scores: Array) -> Array:
    return special.log_softmax(_logits(scores), axis=1)


def _logits(scores: Array) -> Array:
    return np.hstack([np.zeros_like(scores), scores]) if scores.shape[1] == 1 else scores
