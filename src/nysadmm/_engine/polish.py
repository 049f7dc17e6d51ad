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
    start, gradient = point.x[face.index], point.gradient[face.index] + face.slope
    x = point.x.copy()
    if model.hessian.can_factor:
        x[face.index] = _descend(model, face, start, gradient, damping)
        tally.rank = len(face.index)
        return model.at(x)
    step = _solve_iteratively(model, face, gradient, target, tally)
    if face.balanced:
        zeros = np.zeros(len(start))
        moved = _core.shrink_to_sum(start + step, zeros, face.lower, face.upper, start.sum())
    else:
        moved = np.clip(start + step, face.lower, face.upper)
    x[face.index] = moved
    return model.at(x)


def _descend(model: Model, face: Face, start: Vector, gradient: Vector, damping: float) -> Vector:
    size = len(start)
    inverse = model.hessian.factor(face.index, model.ridge[face.index] + damping)
    max_stops = min(size - face.balanced, 128 + size // 8)  # then a new factorisation is cheaper
    descent = _core.FaceDescent(inverse, start, face.lower, face.upper, face.balanced, max_stops)
    return descent.run(gradient - gradient.mean() if face.balanced else gradient)


def _solve_iteratively(
    model: Model, face: Face, gradient: Vector, target: float, tally: Tally
) -> Vector:
    hessian = model.hessian
    shift = model.ridge[face.index] + hessian.rounding
    inverse = hessian.preconditioner(model.ridge + max(hessian.rounding, 1e-3 * hessian.diagonal))
    w = gradient.mean() - gradient if face.balanced else -gradient
    step = np.zeros(len(w))
    products, _ = _core.pcg(
        _core.Restricted(hessian.operator, face.index, face.balanced),
        shift,
        inverse and _core.Restricted(inverse, face.index, face.balanced),
        max(0.5 * target * hessian.diagonal, (1e-2 if face.entering else 1e-12) * norm(w)),
        _PCG_LIMIT,
        step,
        w,
    )
    hessian.products += products
    tally.n_matvec += products
    tally.rank = hessian.rank
    return step
