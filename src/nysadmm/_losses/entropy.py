"""What the losses with an exponential tail share."""

import numpy as np
from scipy import special

from nysadmm._typing import Array, Vector

SPENT = 0.9  # a Newton step of 1 down the tail takes all of a row's probability or mean
_ROUNDING = 1e-12
_RESISTANCE, _FADING = 0.25, 0.1


def divergence(log_p: Array, change: Array) -> Array:
    """q log(q / p) - q + p for q = p + change, without cancellation. Infinite if q < 0."""
    p = np.exp(log_p)
    q = p + change
    result = q * np.log1p(change / p) - change
    far = ~(np.abs(change) < 0.5 * p)
    if far.any():
        inside, q = q[far] >= -_ROUNDING * np.maximum(p[far], _ROUNDING), q[far].clip(0)
        result[far] = np.where(inside, special.xlogy(q, q) - q * (log_p[far] + 1) + p[far], np.inf)
    return result


def least_resistance(damping: float) -> float:
    """It fades more slowly than the damping, as it touches only the rows that are badly fitted."""
    return _RESISTANCE * damping**_FADING


def resisting(terms: Array, damping: float) -> Array:
    """The curvature, raised to a share of the slope. A row far on the wrong side pulls without
    any, so a Newton step would take a rare column far off, and cut the whole step short.
    """
    least = np.abs(terms[1])
    least *= least_resistance(damping)
    return np.maximum(terms[2], least, out=least)


def entropy_of_rest(q: Vector) -> Vector:
    """-(1 - q) log(1 - q), accurate for small q, and allowing q to round to just above 1."""
    capped = np.minimum(q, 1)
    return np.where(q <= 1 + 1e-15, -special.xlog1py(1 - capped, -capped), -np.inf)


def matching_shift(excess: Vector, expected: Vector) -> Vector:
    """The log of the factor that takes an expected total to the observed one."""
    return np.log1p(-excess / expected)
