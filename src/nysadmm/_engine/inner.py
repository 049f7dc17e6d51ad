"""Minimising one model: ADMM finds the face of the solution, and polishing finishes on it."""

from collections.abc import Callable

from nysadmm._engine.admm import Admm, Tally
from nysadmm._engine.model import Model, Point, norm
from nysadmm._engine.polish import polish, polish_work
from nysadmm._options import Options
from nysadmm._typing import EPSILON, Vector

_CHECK_PERIOD = 5  # ADMM iterations between evaluations of z
_PATIENCE = 60  # evaluations, after which the outer loop has its turn
_POLISH_STEPS = 8
_SETTLED = 0.25  # the share of a face that may be new for polishing to start before ADMM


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
        self._origin = self._best = model.origin()
        floor = EPSILON * norm(model.start)
        self._target = max(accuracy * self._origin.error, min(floor, 0.5 * self._origin.error))
        self._at_floor = False

    def run(self) -> Vector:
        if self._origin.error == 0:
            return self._origin.x
        self._polish(self._origin, settled=_SETTLED)
        if not self._finished():
            self._iterate(Admm(self._model, self._options, self._tally))
        return self._best.x

    def _iterate(self, admm: Admm) -> None:
        for _ in range(_PATIENCE):
            for _ in range(_CHECK_PERIOD):
                admm.step()
                if self._exhausted():
                    break
            point = self._model.at(admm.z)
            if self._accept(point) and point.error <= self._target:
                return
            # Polish when ADMM has cost as much, so that a wrong face at most doubles the time.
            admm.work -= self._polish(self._best, allowance=admm.work)
            if self._finished():
                return

    def _polish(self, point: Point, settled: float = 1, allowance: float = float("inf")) -> float:
        """Take Newton steps for as long as they help. Return their cost."""
        work = 0.0
        for _ in range(_POLISH_STEPS if self._options.polish else 0):
            face = self._model.h.face(point.x, point.heading)
            if face is None or len(face.index) <= face.balanced or self._finished():
                break
            cost = polish_work(self._model, face)
            if work == 0 and (cost > allowance or face.entering > settled * len(face.index)):
                break
            work += cost
            point = polish(self._model, point, face, self._target, self._tally)
            if not self._accept(point):
                self._at_floor = self._model.hessian.can_factor and face.entering == 0
                break
        return work

    def _accept(self, point: Point) -> bool:
        better = self._model.improves(point, self._best)
        if better:
            self._best = point
        return better

    def _finished(self) -> bool:
        return self._best.error <= self._target or self._at_floor or bool(self._exhausted())
