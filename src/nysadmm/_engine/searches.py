"""The iterations that look for the face of a model's solution."""

from typing import Protocol

from nysadmm._engine.admm import Admm, Tally
from nysadmm._engine.exchanges import Exchanges
from nysadmm._engine.model import Candidate, Model
from nysadmm._engine.polish import steadied
from nysadmm._engine.sweeps import Sweeps
from nysadmm._options import Options


class Search(Protocol):
    work: float
    finds_digits: bool  # whether it may find the last ones as quickly as polishing does

    def step(self) -> None: ...

    def reached(self) -> Candidate: ...

    def restart(self, point: Candidate) -> None:
        """Learn of a better point."""


class AdmmSearch(Admm):
    finds_digits = False

    def reached(self) -> Candidate:
        point = self.model.at(self.z)
        if self.model.is_large and self._options.polish:
            return steadied(self.model, point, self.rho, self._tally)
        return point

    def restart(self, point: Candidate) -> None:
        """ADMM carries on from its own iterates, since a point has no u."""


def can_sweep(model: Model, options: Options) -> bool:
    if not options.sweep or (kinks := model.h.kinks()) is None:
        return False
    return bool(model.hessian.coordinates) or (options.polish and Exchanges.suit(model, kinks))


def sweeps_for(model: Model, start: Candidate, options: Options, tally: Tally) -> Search:
    make, kinks = model.hessian.coordinates, model.h.kinks()
    assert kinks
    if make is None:
        return Exchanges(model, kinks, start, tally)
    coordinates = make(model.start, model.gradient, model.ridge, kinks.box, options.seed % 2**64)
    return Sweeps(model, coordinates, tally)
