"""Losses with a log link."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from nysadmm._inputs import arrays, per_row
from nysadmm._losses import entropy
from nysadmm._losses.base import FAR, CompiledLoss
from nysadmm._typing import Array, Mask, Vector


class Poisson(CompiledLoss):
    """Half the deviance of counts b with mean mu = exp(eta + offset): mu - b + b log(b / mu)."""

    _formula, _link_ = "poisson", "log"
    _has_tail_ = _exact_shift_ = True
    _per_row = ("_b", "_offset")

    def __init__(self, b: ArrayLike, offset: ArrayLike | None = None) -> None:
        check = partial(arrays.not_negative, "b must not be negative for a Poisson loss")
        self._b = per_row.mapped(check, per_row.as_values("b", b))
        if offset is not None:
            self._offset = per_row.as_values("offset", offset, len(self._b))

    def conjugate(self, theta: Vector) -> Vector:
        b = self._b
        return special.entr(b) - special.entr(b + theta) - theta * self._with_offset(np.ones(1))

    def _best_shift_(self, slope: Vector, curvature: Vector) -> Vector:
        return entropy.matching_shift(slope, curvature)

    def _damped_(self, terms: Array, weights: Vector, damping: float) -> Array:
        return entropy.resisting(terms, damping)

    def _excess_(self, eta: Array, change: Array) -> Array:
        return entropy.divergence(self._with_offset(eta), change)

    def _saturated_(self, eta: Array, step: Array) -> Array:
        return eta - FAR * ((step < -entropy.SPENT) & (self._b == 0))

    def _falls_forever_(self, eta: Array) -> Mask:
        return (self._b == 0) & (eta[0] < 0)
