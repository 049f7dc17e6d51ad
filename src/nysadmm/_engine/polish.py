"""Polishing: Newton steps on the face of h that ADMM has found."""

import numpy as np

from nysadmm._engine.admm import Tally
from nysadmm._engine.face import Face
from nysadmm._engine.incumbent import Incumbent
from nysadmm._engine.model import Model, Point
from nysadmm._engine.newton import newton_step, newton_work, projected_step
from nysadmm._options import Options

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
            work += newton_work(model, face, face.entering)
            trial = newton_step(model, best.point, face, best.target, self._damping, self._tally)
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
