"""The duality gap of a linear problem.

The primal is P(x) = f(Ax) + h(x), and the dual is D(θ) = -f*(θ) - h*(-Aᵀθ). With v = -Aᵀθ,

    P(x) - D(θ) = [f(Ax) + f*(θ) - θᵀAx] + [h(x) + h*(v) - vᵀx].

Neither bracket is negative, and summing them avoids the cancellation in P - D. θ is the gradient
of f, made orthogonal to the unpenalised columns and then scaled until h*(v) is finite.
"""

import numpy as np

from nysadmm._problems.linear.iterates import Iterate
from nysadmm._problems.linear.projection import Projection
from nysadmm._problems.linear.regularization import Regularization
from nysadmm._rows.block import Block
from nysadmm._rows.rows import Rows
from nysadmm._typing import Vector


class DualPoint:
    """The best multiple of a θ, given its v."""

    def __init__(self, here: Iterate, terms: Regularization, v: Vector) -> None:
        involved = terms.term.involved(here.x, v)
        term, x, v = terms.term.restricted(involved), here.x[involved], v[involved]
        shares = {scale: term.excess(x, scale * v) for scale in term.dual_scales(v)}
        # The first bracket runs from zero at the gradient to f at θ = 0, as a square.
        estimates = {s: (1 - s) ** 2 * here.sums.value + share for s, share in shares.items()}
        self._scale = min(estimates, key=lambda s: np.nan_to_num(estimates[s], nan=np.inf))
        self._here, self._penalty_share = here, shares[self._scale]
        self.estimate = _bounded(estimates[self._scale])  # exact for the squared loss

    def gap(self, rows: Rows, projection: Projection | None = None) -> float:
        """P - D, for the gradient or for its projection."""
        point = self._here.point
        if projection is not None:
            share = rows.total(Block.excess, point, projection.point, projection.step, self._scale)
        elif self._scale < 1 and not rows.loss._quadratic_:
            share = rows.total(Block.excess, point, point, None, self._scale)
        else:
            return self.estimate
        return _bounded(share + self._penalty_share)


def _bounded(gap: float) -> float:
    return np.inf if np.isnan(gap) else max(gap, 0.0)
