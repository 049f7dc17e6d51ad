"""Polishing: a Newton step on the face of h that ADMM has found."""

import numpy as np

from nysadmm import _core
from nysadmm._engine.admm import Tally
from nysadmm._engine.incumbent import Incumbent
from nysadmm._engine.model import Face, Model, Point, norm
from nysadmm._options import Options
from nysadmm._runtime import costs
from nysadmm._typing import Vector

_PCG_LIMIT = 200
_PRODUCTS_EXPECTED = 20
_MOST_STEPS = 8  # after which ADMM is more likely to find the face
_DAMPING_FACTOR = 1e3  # spans float64 in a few tries
_FEW = 4  # variables, of which some are sure to enter
_STEADYING_STEPS = 3
_STEADYING_DAMPING = 5  # times rho: it leaves alone the directions that ADMM handles well
_STEADYING_REDUCTION = 0.1


class Polisher:
    """Newton steps from the incumbent, for as long as they help."""

    def __init__(self, model: Model, best: Incumbent, options: Options, tally: Tally) -> None:
        self._model, self._best, self._tally = model, best, tally
        self._steps = _MOST_STEPS if options.polish else 0
        self._damping = 0.0

    def run(self, face: Face | None) -> float:
        """Return the work spent."""
        model, best, work, opened = self._model, self._best, 0.0, False
        for _ in range(self._steps):
            if face is None or not face.has_room or best.finished():
                break
            work += polish_work(model, face, face.entering)
            trial = polish(model, best.point, face, best.target, self._damping, self._tally)
            if best.offer(trial):
                face, opened = self._next_face(face), True
            elif not model.hessian.can_factor:
                break  # an inexact step proves nothing by failing
            elif self._climbed(trial):
                face = face if self._damp_more() else None
            elif face.entering > _FEW:
                face, opened = self._gently_opened_face(), False
            else:
                # If an exact step on the right face gains nothing, rounding has the last word.
                best.at_rounding = opened and face.entering == 0
                break
        return work

    def _next_face(self, earlier: Face) -> Face | None:
        face = self._best.opened_face()
        if face and len(face.index) - face.entering == len(earlier.index):
            self._damping /= _DAMPING_FACTOR  # no bound got in the way
        return face

    def _climbed(self, trial: Point) -> bool:
        """An exact descent cannot: the face is singular, and rounding took over."""
        return trial.value > self._best.point.value + self._model.noise(self._best.point)

    def _damp_more(self) -> bool:
        """False if no damping helps."""
        hessian = self._model.hessian
        self._damping = _DAMPING_FACTOR * max(self._damping, hessian.rounding)
        if self._damping > hessian.diagonal:
            self._damping = 0.0
        return self._damping > 0

    def _gently_opened_face(self) -> Face | None:
        """Variables that enter and turn back at once use up the descent's stops."""
        point = self._best.point
        keenest, heading = np.argsort(np.abs(point.heading - point.x))[-_FEW:], point.x.copy()
        heading[keenest] = point.heading[keenest]
        return self._model.h.face(point.x, heading)


def steadied(model: Model, point: Point, rho: float, tally: Tally) -> Point:
    """The prox leaves errors in z along H's top eigenvectors, which swamp its gradient and
    mislead the next working set. A few damped steps on its face take them out.
    """
    for _ in range(_STEADYING_STEPS):
        face = model.h.face(point.x, point.x)
        if face is None or not face.has_room:
            break
        damping = _STEADYING_DAMPING * rho
        trial = projected_step(model, point, face, 0, _STEADYING_REDUCTION, damping, tally)
        if not model.improves(trial, point):
            break
        point = trial
    return point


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
