"""Minimising one model: ADMM finds the face of the solution, and polishing finishes on it."""

from collections.abc import Callable

import numpy as np

from nysadmm._engine.admm import REVIEW_PERIOD, Admm, Tally
from nysadmm._engine.face import Face
from nysadmm._engine.incumbent import Incumbent
from nysadmm._engine.model import Model, Point
from nysadmm._engine.newton import newton_work
from nysadmm._engine.polish import Polisher, steadied
from nysadmm._options import Options
from nysadmm._typing import Vector

_PATIENCE = 60  # evaluations of z, after which the outer loop has its turn
_ROUGH = 0.05  # an accuracy at which it is enough for the value to level off
_LEVEL = 0.3  # the value has levelled off once it gains this share of the accuracy, or less
_SETTLED = 0.25  # the share of a face that may be new for polishing to start before ADMM
_ROUGH_STEPS, _FINE_STEPS = 10, 30  # that ADMM is likely to take
_STRAYS = 1 / 4  # of the variables that last changed sides, those likely to be wrong still
_RELUCTANCE = 8  # to polish a large, rough model, which seldom needs it at all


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
        self._accuracy, self._rough = accuracy, accuracy > _ROUGH
        self._best = Incumbent(model, accuracy, exhausted)
        self._polisher = Polisher(model, self._best, options, tally)

    def run(self, attempt: int) -> Vector:
        """Each `attempt` after a fruitless one goes on for longer."""
        face = self._best.opened_face()
        if face is not None and self._starts_on_its_face(face):
            self._polisher.run(face)
        if not self._best.finished():
            self._iterate(Admm(self._model, self._options, self._tally), _PATIENCE * (1 + attempt))
        return self._best.point.x

    def _iterate(self, admm: Admm, patience: int) -> None:
        best, h = self._best, self._model.h
        latest = h.face(best.point.x, best.point.x)
        for _ in range(patience):
            point, before = self._review_period(admm), best.point
            accepted = best.offer(point)
            if accepted and self._has_levelled_off(before, point):
                return
            earlier, latest = latest, h.face(point.x, point.x)
            # The gradient at z is too rough to open its face with. That of a polished point is not.
            face = latest if accepted else best.opened_face()
            if face and earlier and latest and self._polishing_pays(face, earlier, latest, admm):
                admm.work -= self._polisher.run(face)
            if best.finished():
                return

    def _review_period(self, admm: Admm) -> Point:
        for _ in range(REVIEW_PERIOD):
            admm.step()
            if self._exhausted():
                break
        point = self._model.at(admm.z)
        if self._is_large() and self._options.polish:
            return steadied(self._model, point, admm.rho, self._tally)
        return point

    def _starts_on_its_face(self, face: Face) -> bool:
        """Then ADMM has nothing to find, and polishing goes first if it is the cheaper."""
        admm_work = (_ROUGH_STEPS if self._rough else _FINE_STEPS) * self._model.hessian.step_work
        settled = face.entering <= _SETTLED * len(face.index)
        return settled and newton_work(self._model, face, face.entering) <= admm_work

    def _has_levelled_off(self, before: Point, now: Point) -> bool:
        gained, in_all = before.value - now.value, -now.value
        return self._rough and gained < _LEVEL * self._accuracy * in_all

    def _polishing_pays(self, face: Face, earlier: Face, latest: Face, admm: Admm) -> bool:
        """Once ADMM has cost as much, a wrong face at most doubles the time."""
        churn = len(np.setxor1d(earlier.index, latest.index, assume_unique=True))
        reluctance = _RELUCTANCE if self._rough and self._is_large() else 1
        return reluctance * newton_work(self._model, face, _STRAYS * churn) <= admm.work

    def _is_large(self) -> bool:
        """Too large for ADMM to factor."""
        return self._model.hessian.rank < len(self._model.start)
