"""Penalties for `nysadmm.solve`. Strengths and bounds are numbers, or one value per column."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from nysadmm._inputs import arrays
from nysadmm._typing import Array

__all__ = ["L1", "Bounds", "ElasticNet", "GroupLasso", "Penalty", "Smooth"]


class Penalty(Protocol):
    """What `solve` needs of a convex penalty of your own: the paper's h."""

    def value(self, x: Array) -> float:
        """h(x), at points that `prox` returned and between them."""

    def prox(self, v: Array, step: float) -> Array:
        """The x that minimises step h(x) + ½‖x - v‖²."""


class Smooth(Protocol):
    """What `solve` needs of a smooth convex regulariser of your own: the paper's g."""

    def value(self, x: Array) -> float:
        """g(x)"""

    def gradient(self, x: Array) -> Array:
        """Its gradient."""

    def curvature(self, x: Array) -> Any:
        """Its Hessian: the diagonal alone, a dense or sparse matrix, or a LinearOperator."""


class ElasticNet:
    """Σ l1 |x| + ½ l2 x², subject to lower ≤ x ≤ upper. An infinite l1 leaves a column out."""

    def __init__(
        self,
        l1: ArrayLike,
        l2: ArrayLike,
        *,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
    ) -> None:
        self._l1 = arrays.as_per_column("l1", l1)
        self._l2 = arrays.as_per_column("l2", l2, finite=True)
        self._lower = arrays.as_per_column("lower", lower, signed=True)
        self._upper = arrays.as_per_column("upper", upper, signed=True)


class L1(ElasticNet):
    """Σ l1 |x|, subject to lower ≤ x ≤ upper."""

    def __init__(
        self, l1: ArrayLike, *, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> None:
        super().__init__(l1, 0.0, lower=lower, upper=upper)


class Bounds(ElasticNet):
    """The constraint lower ≤ x ≤ upper. `Bounds(0)` is non-negativity."""

    def __init__(self, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> None:
        super().__init__(0.0, 0.0, lower=lower, upper=upper)


class GroupLasso:
    """Σ l1 ‖x in a group‖₂ over the groups.

    `groups` labels each column with its group. `l1` is a number, or one value for each group in
    the sorted order of the labels. With a multinomial loss a group spans all the classes.
    """

    def __init__(self, l1: ArrayLike, groups: ArrayLike) -> None:
        labels = arrays.as_array("groups", groups)
        if labels.ndim != 1:
            raise ValueError(f"groups must hold one label per column, got shape {labels.shape}")
        if labels.dtype.kind == "f":
            arrays.check_finite("groups", labels)
        names, self._groups = np.unique(labels, return_inverse=True)
        strengths = arrays.as_per_column("l1", l1, finite=True)
        self._l1 = arrays.spread("l1", strengths, len(names), "group")
