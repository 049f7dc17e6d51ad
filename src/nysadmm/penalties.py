"""Penalties for `nysadmm.solve`. Strengths and bounds are numbers, or one value per column."""

from typing import Any, Protocol

from nysadmm._penalties.generalized import Generalized
from nysadmm._penalties.groups import GroupLasso
from nysadmm._penalties.separable import L1, Bounds, ElasticNet
from nysadmm._typing import Array

__all__ = ["L1", "Bounds", "ElasticNet", "Generalized", "GroupLasso", "Penalty", "Smooth"]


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


for _name in __all__:
    globals()[_name].__module__ = __name__  # pickles name this path, which will not move
