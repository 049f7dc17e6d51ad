"""One Newton step on a face of h."""

import numpy as np

from nysadmm import _core
from nysadmm._engine.admm import Tally
from nysadmm._engine.face import Bend, Face
from nysadmm._engine.model import Model, Point, norm
from nysadmm._runtime import costs
from nysadmm._typing import Array, Vector

_PCG_LIMIT = 200
_PRODUCTS_EXPECTED = 20
_SHORTENINGS = 10  # of a step on a curved face, by a factor of four each


def newton_work(model: Model, face: Face, stops: float) -> float:
    """The cost of a step, if this many of the face's variables turn out not to belong."""
    hessian, size = model.hessian, len(face.index)
    if hessian.can_factor:
        stop = 2 * size**2 * costs.MULTIPLY_ADD + 10 * size + costs.CALL / 10
        return costs.factorization(size) + stops * stop + 3 * costs.CALL
    return _PRODUCTS_EXPECTED * hessian.operator.work + 3 * costs.CALL


def newton_step(
    model: Model, point: Point, face: Face, target: float, damping: float, tally: Tally
) -> Point:
    """A point of the face that is usually better, and optimal if the face is flat and right."""
    tally.n_iter += 1
    if not model.hessian.can_factor:
        reduction = 1e-2 if face.entering or face.bend else 1e-12
        return projected_step(model, point, face, target, reduction, damping, tally)
    x, size, shift = point.x.copy(), len(face.index), model.ridge[face.index] + damping
    tally.rank = size
    if face.bend is not None:
        inverse = model.hessian.factor_bent(face.index, shift, face.bend)
        return _along(model, point, face, inverse.matvec(-_slope(point, face)))
    inverse = model.hessian.factor(face.index, shift)
    max_stops = min(size - face.balanced, 128 + size // 8)  # then a new factorisation is cheaper
    descent = _core.FaceDescent(
        inverse, x[face.index], face.lower, face.upper, face.balanced, max_stops
    )
    x[face.index] = descent.run(_slope(point, face))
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
    operator, whole_shift = hessian.operator, shift
    if face.balanced or len(w) < operator.size:
        operator = _core.Restricted(operator, face.index, face.balanced)
    if face.bend is not None:
        operator, whole_shift = _bent(operator, face.bend), shift + face.bend.diagonal
    inverse = hessian.face_preconditioner(face.index, whole_shift, face.balanced)
    step = np.zeros(len(w))
    tolerance = max(0.5 * target * hessian.diagonal, reduction * norm(w))
    products, _ = _core.pcg(operator, shift, inverse, tolerance, _PCG_LIMIT, step, w)
    hessian.products += products
    tally.n_matvec += products
    tally.rank = hessian.rank
    return _along(model, point, face, step)


def _bent(flat: _core.Operator, bend: Bend) -> _core.Operator:
    def products(vectors: Array) -> Array:
        radial = np.array([bend.along_radius(vector) for vector in vectors])
        return flat.matvec(vectors) + (bend.diagonal * vectors - bend.radial * radial)

    return _core.Callback(products, flat.size, flat.work)


def _along(model: Model, point: Point, face: Face, step: Vector) -> Point:
    """The end of a step. On a curved face Newton's method can overshoot, so it may be cut short."""
    for shortenings in range(1 if face.bend is None else _SHORTENINGS):
        x = point.x.copy()
        x[face.index] = face.confined(x[face.index], step / 4**shortenings)
        trial = model.at(x)
        if trial.value <= point.value + model.noise(point):
            break
    return trial


def _slope(point: Point, face: Face) -> Vector:
    """The gradient along the face."""
    gradient = point.gradient[face.index] + face.slope
    return gradient - gradient.mean() if face.balanced else gradient
