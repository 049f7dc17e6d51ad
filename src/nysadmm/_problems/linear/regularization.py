"""All of the objective but the loss."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator

from nysadmm._penalties.custom import Regularizer
from nysadmm._penalties.term import Term
from nysadmm._typing import Index, Vector


@dataclass(frozen=True)
class Regularization:
    """The penalty's term with its ridge, and the paper's smooth g."""

    term: Term
    smooth: Regularizer | None
    unpenalized: Index
    idle: Index  # unpenalised constant columns: nothing else would stop a fit to their rounding

    def value(self, x: Vector) -> float:
        value = sum(self.term.values(x))
        return value if self.smooth is None else value + self.smooth.value(x)

    def smooth_value(self, x: Vector) -> float:
        value = 0.5 * float((self.term.ridge * x) @ x)
        return value if self.smooth is None else value + self.smooth.value(x)

    def gradient(self, x: Vector) -> Vector:
        """Of its smooth parts."""
        gradient = self.term.ridge * x
        return gradient if self.smooth is None else gradient + self.smooth.gradient(x)

    def curvature(self, x: Vector) -> tuple[Vector, LinearOperator | None]:
        """Their Hessian: a diagonal, and whatever else there is."""
        extra = None if self.smooth is None else self.smooth.curvature(x)
        if isinstance(extra, np.ndarray):
            return self.term.ridge + extra, None
        return self.term.ridge, extra

    def feasible(self, x: Vector) -> Vector:
        if len(self.idle):
            x = x.copy()
            x[self.idle] = 0
        return self.term.feasible(x)

    def urgency(self, x: Vector, gradient: Vector) -> Vector:
        urgency = self.term.urgency(x, gradient)
        urgency[self.idle] = -np.inf
        return urgency

    def spares_multiples(self, x: Vector) -> bool:
        return self.smooth is None and self.term.free_ray(x)
