"""Polishing: a Newton step on the face of h that ADMM has found."""

import numpy as np

from nysadmm import _core
from nysadmm._engine.admm import Tally
from nysadmm._engine.model import Face, Model, Point, norm
from nysadmm._runtime import costs
from nysadmm._typing import Vector

_PCG_LIMIT = 200
_PRODUCTS_EXPECTED = 20


def polish_work(model: Model, face: Face, stops: float) -> float:
    """The cost of a step, if this many of the face's variables turn out not to belong."""
    hessian, size = model.hessian, len(face.index)
    if hessian.can_factor:
        stop = 2 * size**2 * costs.MULTIPLY_ADD + 10 * size + costs.CALL / 10
        return costs.factorization(size) + stops * stop + 3 * costs.CALL
    return _PRODUCTS_EXPECTED * hessian.operator.work + 3 * costs.CALL


def polish(
    model: Model, point: Point, face: Face, target: float, damping: float, tally: Tally
) -> Point:
    """A point of the face that is usually better, and optimal if the face is the right one."""
    tally.n_iter += 1
    if not model.hessian.can_factor:
        reduction = 1e-2 if face.entering else 1e-12
        return projected_step(model, point, face, target, reduction, damping, tally)
    x, size = point.x.copy(), len(face.index)
    inverse = model.hessian.factor(face.index, model.ridge[face.index] + damping)
    max_stops = min(size - face.balanced, 128 + size // 8)  # then a new factorisation is cheaper
    descent = _core.FaceDescent(
        inverse, x[face.index], face.lower, face.upper, face.balanced, max_stops
    )
    x[face.index], tally.rank = descent.run(_slope(point, face)), size
    return model.at(x)


def projected_step(
    model: Model,
    point: Point,
    face: Face,
    target: float,
    reduction: float,
    damping: float,
    tally: Tally,
) -> Point:
    """A Newton step by PCG, put back onto the face."""
    hessian, w = model.hessian, -_slope(point, face)
    shift = model.ridge[face.index] + hessian.rounding + damping
    rho = max(float(shift.mean()), 1e-3 * hessian.diagonal)
    step, x = np.zeros(len(w)), point.x.copy()
    products, _ = _core.pcg(
        _core.Restricted(hessian.operator, face.index, face.balanced),
        shift,
        hessian.face_preconditioner(face.index, rho, face.balanced),
        max(0.5 * target * hessian.diagonal, reduction * norm(w)),
        _PCG_LIMIT,
        step,
        w,
    )
    hessian.products += products
    tally.n_matvec += products
    tally.rank = hessian.rank
    start = x[face.index]
    if face.balanced:
        x[face.index] = _core.shrink_to_sum(
            start + step, 0 * w, face.lower, face.upper, start.sum()
        )
    else:
        x[face.index] = np.clip(start + step, face.lower, face.upper)
    return model.at(x)


def _slope(point: Point, face: Face) -> Vector:
    """The gradient along the face."""
    gradient = point.gradient[face.index] + face.slope
    return gradient - gradient.mean() if face.balanced else gradient
