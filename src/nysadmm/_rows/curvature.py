"""The loss's Hessian in eta, and from it the Hessian in some of the variables.

Each `index` lists variables. It must have the intercept first and, for several outputs, be sorted.
"""

from functools import cached_property

import numpy as np

from nysadmm import _core
from nysadmm._rows.linear_map import LinearMap
from nysadmm._typing import EPSILON, Array, Index, Precision, Vector


class Curvature:
    """One number for each row, for a single output."""

    extends_gram = True

    def __init__(self, model: LinearMap, values: Array, weights: Vector) -> None:
        self._design, self._layout = model.design, model.layout
        self._values, self._weights = values, weights

    @cached_property
    def own(self) -> Array:
        """The Hessian's diagonal in eta."""
        return self._values

    def apply(self, change: Array) -> Array:
        return self._values * change

    def diagonal(self, index: Index) -> Vector:
        return self._design.squares(self._values[0], index)

    def gram(self, index: Index, known: int, dtype: Precision) -> Array:
        return self._design.gram(self._values[0], index, known, dtype)

    def operator(self, index: Index, scale: Vector) -> _core.Operator:
        return self._design.hessian(self._values[0], index, scale)

    @staticmethod
    def work(model: LinearMap, index: Index, known: int) -> tuple[float, float]:
        """The cost of `gram`, and that of one product with `operator`."""
        return model.design.work(index, known)


class CoupledCurvature(Curvature):
    """Each row's weight times diag(p) - ppᵀ. The values are the weighted probabilities."""

    extends_gram = False

    @cached_property
    def _probabilities(self) -> Array:
        return self._values / np.where(self._weights > 0, self._weights, 1)

    @cached_property
    def own(self) -> Array:
        return self._values * np.maximum(1 - self._probabilities, EPSILON)

    def apply(self, change: Array) -> Array:
        return self._values * (change - (self._probabilities * change).sum(-2, keepdims=True))

    def diagonal(self, index: Index) -> Vector:
        columns, places = self._layout.by_column(index)
        return np.array([self._design.squares(line, columns) for line in self.own])[places]

    def gram(self, index: Index, known: int, dtype: Precision) -> Array:
        assert known == 0
        output, column = np.divmod(index, self._layout.width)
        if self._layout.lead and not column.any():
            gram = -self._values[output] @ self._probabilities[output].T
            np.fill_diagonal(gram, self.own[output].sum(axis=1))
            return gram.astype(dtype)
        members = {k: np.flatnonzero(output == k) for k in np.unique(output)}
        gram = np.empty((len(index), len(index)), dtype)
        for k, rows in members.items():
            for other, across in members.items():
                if other > k:
                    break
                union = np.union1d(column[rows], column[across])
                coupling = self._values[k] * self._probabilities[other]
                block = self._design.gram(self.own[k] if other == k else coupling, union, 0, dtype)
                block = block[np.ix_(*(np.searchsorted(union, column[i]) for i in (rows, across)))]
                gram[np.ix_(rows, across)] = block if other == k else -block
                gram[np.ix_(across, rows)] = block.T if other == k else -block.T
        return gram

    def operator(self, index: Index, scale: Vector) -> _core.Operator:
        design, (columns, (output, place)) = self._design, self._layout.by_column(index)
        shape = self._layout.outputs, len(columns)

        def products(vectors: Array) -> Array:
            block = np.zeros((len(vectors), *shape))
            block[:, output, place] = vectors * scale
            eta = design.matvec(block.reshape(-1, len(columns)), columns)
            theta = self.apply(eta.reshape(len(vectors), shape[0], -1)).reshape(eta.shape)
            return design.rmatvec(theta, columns).reshape(block.shape)[:, output, place] * scale

        work = self.work(LinearMap(design, self._layout), index, 0)[1]
        return _core.Callback(products, len(index), work)

    @staticmethod
    def work(model: LinearMap, index: Index, known: int) -> tuple[float, float]:
        gram, product = model.design.work(model.layout.by_column(index)[0], 0)
        outputs = model.layout.outputs
        return gram * outputs * (outputs + 1) / 2, product * (4 + outputs / 4)


def curvature_class(coupled: bool) -> type[Curvature]:
    return CoupledCurvature if coupled else Curvature
