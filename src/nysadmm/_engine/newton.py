"""One Newton step on a face of h."""

import numpy as np

from nysadmm import _core
from nysadmm._engine.admm import Tally
from nysadmm._engine.face import Bend, Face
from nysadmm._engine.model import Candidate, Model, norm
from nysadmm._engine.norms import step_in_norms
from nysadmm._runtime import costs
from nysadmm._typing import Array, Vector

_PCG_LIMIT = 200
_RESTARTS = 3
_PRODUCTS_EXPECTED = 20
_ROUGH_REDUCTION, _FINE_REDUCTION, _FULL_REDUCTION = 0.1, 1e-2, 1e-12
_SHORTENINGS, _CURVED_SHORTENINGS = 4, 10  # of a step, by a factor of four each


def newton_work(model: Model, face: Face, products: int = _PRODUCTS_EXPECTED) -> float:
    hessian = model.hessian
    if hessian.can_factor:
        return costs.factorization(len(face.index)) + 8 * hessian.operator.work + 10 * costs.CALL
    return (products + 2) * hessian.operator.work + 3 * costs.CALL


def newton_step(
    model: Model, point: Candidate, face: Face, target: float, damping: float, tally: Tally
) -> Candidate:
    """A point of the face that is usually better, and optimal if the face is flat and right."""
    tally.n_iter += 1
    if face.bend is None:
        return projected_step(model, point, face, target, _reduction(face), damping, tally)
    if model.hessian.can_factor:
        tally.rank = len(face.index)
        return step_in_norms(model, point, face, damping)
    first = step = _pcg_step(model, point, face, target, _ROUGH_REDUCTION, damping, tally)
    # A group that passes through zero stops there. The others counted on it, so they start again.
    start, part = point, face
    for _ in range(_RESTARTS):
        crossing = part.crossing(start.x[part.index] + step)
        if not crossing.any() or crossing.all():
            break
        x = start.x.copy()
        x[part.index[crossing]] = 0
        start, part = model.at(x), part.part(~crossing)
        step = _pcg_step(model, start, part, target, _ROUGH_REDUCTION, damping, tally)
    trial = _along(model, start, part, step)
    return trial if part is face or trial.value < point.value else _along(model, point, face, first)


def _reduction(face: Face) -> float:
    """Of PCG's residual. Digits are wasted on a face that is likely to change."""
    if face.is_boundless:
        return _FULL_REDUCTION
    return _ROUGH_REDUCTION if face.entering else _FINE_REDUCTION


def projected_step(
    model: Model,
    point: Candidate,
    face: Face,
    target: float,
    reduction: float,
    damping: float,
    tally: Tally,
) -> Candidate:
    """A Newton step by PCG, put back onto the face."""
    step = _pcg_step(model, point, face, target, reduction, damping, tally)
    return _along(model, point, face, step)


def _pcg_step(
    model: Model,
    point: Candidate,
    face: Face,
    target: float,
    reduction: float,
    damping: float,
    tally: Tally,
) -> Vector:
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
    return step


def _bent(flat: _core.Operator, bend: Bend) -> _core.Operator:
    def products(vectors: Array) -> Array:
        return flat.matvec(vectors) + np.array([bend.times(vector) for vector in vectors])

    return _core.Callback(products, flat.size, flat.work)


def _along(model: Model, point: Candidate, face: Face, step: Vector) -> Candidate:
    """The end of a step. It may be cut short, as the face's edge or its bend can spoil it."""
    for shortenings in range(_SHORTENINGS if face.bend is None else _CURVED_SHORTENINGS):
        x = point.x.copy()
        x[face.index] = face.confined(x[face.index], step / 4**shortenings)
        trial = model.at(x)
        if trial.value <= point.value + model.noise(point):
            break
    return trial


def _slope(point: Candidate, face: Face) -> Vector:
    """The gradient along the face."""
    gradient = point.gradient[face.index] + face.slope
    return gradient - gradient.mean() if face.balanced else gradient
