"""Minimising one model: ADMM finds the face of the solution, and polishing finishes on it."""

from collections.abc import Callable

import numpy as np

from nysadmm._engine.admm import REVIEW_PERIOD, Admm, Tally
from nysadmm._engine.model import Face, Model, Point, norm
from nysadmm._engine.polish import polish, polish_work, projected_step
from nysadmm._options import Options
from nysadmm._typing import EPSILON, Vector

_PATIENCE = 60  # evaluations of z, after which the outer loop has its turn
_POLISH_STEPS = 8
_DAMPING_FACTOR = 1e3
_FEW = 4
_STEADYING_STEPS = 3
_SETTLED = 0.25  # the share of a face that may be new for polishing to start before ADMM
_ROUGH = 0.05  # an accuracy at which it is enough for the value to level off


class InnerLoop:
    """Brings the error of a model down to `accuracy` times that of its start."""

    def __init__(
        self,
        model: Model,
        accuracy: float,
        options: Options,
        tally: Tally,
        exhausted: Callable[[], object],
    ) -> None:
        self._model, self._options, self._tally, self._exhausted = model, options, tally, exhausted
        self._accuracy = accuracy
        self._damping = 0.0  # of polishing steps
        self._best = origin = model.origin()
        floor = EPSILON * norm(model.start)
        self._target = max(accuracy * origin.error, min(floor, 0.5 * origin.error))
        self._done = origin.error == 0

    def run(self, attempt: int) -> Vector:
        """Each `attempt` after a fruitless one goes on for longer."""
        model, origin = self._model, self._best
        face = model.h.face(origin.x, origin.heading)
        admm_steps = 10 if self._accuracy > _ROUGH else 30  # that this accuracy is likely to take
        if (
            face is not None
            and face.entering <= _SETTLED * len(face.index)
            and polish_work(model, face, face.entering) <= admm_steps * model.hessian.step_work
        ):
            self._polish(origin, face)
        if not self._finished():
            self._iterate(Admm(model, self._options, self._tally), _PATIENCE * (1 + attempt))
        return self._best.x

    def _iterate(self, admm: Admm, patience: int) -> None:
        model, h, rough = self._model, self._model.h, self._accuracy > _ROUGH
        latest = h.face(self._best.x, self._best.x)
        for _ in range(patience):
            for _ in range(REVIEW_PERIOD):
                admm.step()
                if self._exhausted():
                    break
            point, value = model.at(admm.z), self._best.value
            large = model.hessian.rank < len(point.x)  # too large for ADMM to factor
            if large and self._options.polish:
                point = self._steady(point, admm.rho)
            accepted = self._accept(point)
            if rough and accepted and value - point.value < -0.3 * self._accuracy * point.value:
                return
            earlier, latest = latest, h.face(point.x, point.x)
            # The gradient at z is too rough to open its face with. That of a polished point is not.
            face = latest if accepted else h.face(self._best.x, self._best.heading)
            if face and earlier and latest:
                churn = len(np.setxor1d(earlier.index, latest.index, assume_unique=True))
                # Polish when ADMM has cost as much, so that a wrong face at most doubles the time.
                # A large, rough model seldom needs it at all.
                if polish_work(model, face, churn / 4) * (8 if rough and large else 1) <= admm.work:
                    admm.work -= self._polish(self._best, face)
            if self._finished():
                return

    def _steady(self, point: Point, rho: float) -> Point:
        """The prox leaves errors in z along H's top eigenvectors, which swamp its gradient and
        mislead the next working set. A few damped steps on its face take them out.
        """
        model = self._model
        for _ in range(_STEADYING_STEPS):
            face = model.h.face(point.x, point.x)
            if face is None or len(face.index) <= face.balanced:
                break
            trial = projected_step(model, point, face, 0, 0.1, 5 * rho, self._tally)
            if not model.improves(trial, point):
                break
            point = trial
        return point

    def _polish(self, point: Point, face: Face | None) -> float:
        """Take Newton steps for as long as they help. Return their cost."""
        model, hessian, work, opened = self._model, self._model.hessian, 0.0, False
        for _ in range(_POLISH_STEPS if self._options.polish else 0):
            if face is None or len(face.index) <= face.balanced or self._finished():
                break
            work += polish_work(model, face, face.entering)
            trial = polish(model, point, face, self._target, self._damping, self._tally)
            if self._accept(trial):
                point, earlier = trial, face
                face, opened = model.h.face(point.x, point.heading), True
                if face and len(face.index) - face.entering == len(earlier.index):
                    self._damping /= _DAMPING_FACTOR  # no bound got in the way
            elif hessian.can_factor and trial.value > point.value + model.noise(point):
                # An exact descent cannot climb: the face is singular, and rounding took over.
                self._damping = _DAMPING_FACTOR * max(self._damping, hessian.rounding)
                if self._damping > hessian.diagonal:
                    self._damping = 0.0
                    break
            elif hessian.can_factor and face.entering > _FEW:
                # Those that entered and turned back at once have used up the descent's stops.
                moves = np.abs(point.heading - point.x)
                keenest, heading = np.argsort(moves)[-_FEW:], point.x.copy()
                heading[keenest] = point.heading[keenest]
                face, opened = model.h.face(point.x, heading), False
            else:
                # If an exact step on the right face gains nothing, rounding has the last word.
                self._done = opened and face.entering == 0 and hessian.can_factor
                break
        return work

    def _accept(self, point: Point) -> bool:
        better = self._model.improves(point, self._best)
        if better:
            self._best = point
        return better

    def _finished(self) -> bool:
        return self._best.error <= self._target or self._done or bool(self._exhausted())
