"""What a block keeps beside its rows of A: their loss, their weights, and its latest vectors."""

from dataclasses import dataclass

import numpy as np

from nysadmm._data.base import Data
from nysadmm._data.fills import usual_beside_fills
from nysadmm._losses.base import RowLoss
from nysadmm._rows.messages import Point, Survey
from nysadmm._typing import Array, Index, Vector

# The current point, the end of a line, the point taken on it, and the anchor of a Gram matrix.
_REMEMBERED = 4
_SAMPLED_ROWS = 16


@dataclass
class State:
    """A block's vectors at one point. θ and the curvature are weighted, and come when needed."""

    eta: Array
    terms: Array | None = None  # eta, θ and the curvature
    damped: tuple[float, Array] | None = None  # the latest damping, and the curvature under it


class Targets:
    """All of a block but A. Its states are a cache: a copy goes without them."""

    def __init__(self, loss: RowLoss, weights: Vector) -> None:
        self._given, self.weights = loss, weights
        self._states: dict[int, State] = {}
        self.use(loss._for_weights_(weights))

    def use(self, loss: RowLoss) -> None:
        self.loss, self.sweeper = loss, loss._sweeper_(self.weights)
        self._states = {token: State(state.eta) for token, state in self._states.items()}

    def __reduce__(self) -> tuple[type, tuple[RowLoss, Vector]]:
        return Targets, (self._given, self.weights)

    def __sizeof__(self) -> int:
        """For Dask's memory manager: the size with a full cache."""
        return self.weights.nbytes * (2 + 3 * _REMEMBERED * self.loss._outputs_)

    def recall(self, point: Point) -> State | None:
        state = self._states.pop(point.token, None)
        return state and self.remember(point, state)

    def remember(self, point: Point, state: State) -> State:
        self._states[point.token] = state
        for token in list(self._states)[:-_REMEMBERED]:
            self._states.pop(token, None)
        return state

    def survey(self, data: Data, centred: bool) -> Survey:
        weights, rows, usual = self.weights, np.flatnonzero(self.weights), np.zeros(0)
        weight, sums = float(weights.sum()), data.rmatvec(weights)
        if centred and not self.loss._quadratic_:
            usual = len(rows) * _usual_range(data, rows)
        fills = usual_beside_fills(data, rows, np.abs(sums) * len(rows) / (weight or 1))
        return Survey(weight, len(rows), self._given._class_weights_(weights), sums, fills, usual)


def _usual_range(data: Data, rows: Index) -> Array:
    """Bounds on each column that leave out its outliers."""
    bounds = np.zeros((2, data.shape[1]))
    if len(rows):
        columns, sample = data.sample(rows[:: -(-len(rows) // _SAMPLED_ROWS)])
        outliers = len(sample) // 4
        bounds[:, columns] = np.sort(sample, axis=0)[[outliers, -1 - outliers]]
    return bounds
