"""The map from the flat variables to eta, for one output or several, and its Hessians."""

import numpy as np

from nysadmm import _core
from nysadmm._data.design import Design, require_finite
from nysadmm._penalties.layout import Layout
from nysadmm._problems.linear.fit import Curvature
from nysadmm._typing import Array, Index, Precision, Vector


class SingleOutput:
    """eta = design @ x. Each `index` lists variables, with the intercept first."""

    extends_gram = True

    def __init__(self, design: Design, layout: Layout) -> None:
        self.design, self.layout = design, layout

    def predict(self, values: Vector, index: Index) -> Array:
        return self.design.matvec(values, index)

    def correlate(self, theta: Array, index: Index | None = None) -> Vector:
        return require_finite(self.design.rmatvec(theta, index))

    def diagonal(self, curvature: Curvature, index: Index) -> Vector:
        return self.design.squares(curvature.weights, index)

    def gram(self, curvature: Curvature, index: Index, known: int, dtype: Precision) -> Array:
        return self.design.gram(curvature.weights, index, known, dtype)

    def operator(self, curvature: Curvature, index: Index, scale: Vector) -> _core.Operator:
        return self.design.hessian(curvature.weights, index, scale)

    def work(self, index: Index, known: int) -> tuple[float, float]:
        return self.design.work(index, known)


class SeveralOutputs(SingleOutput):
    """eta has a row for each class. Each `index` must be sorted."""

    extends_gram = False

    def predict(self, values: Vector, index: Index) -> Array:
        columns, places = self.layout.by_column(index)
        block = np.zeros((self.layout.outputs, len(columns)))
        block[places] = values
        return self.design.matvec(block, columns)

    def correlate(self, theta: Array, index: Index | None = None) -> Vector:
        if index is None:
            return super().correlate(theta).reshape(-1)
        columns, places = self.layout.by_column(index)
        return super().correlate(theta, columns)[places]

    def diagonal(self, curvature: Curvature, index: Index) -> Vector:
        columns, places = self.layout.by_column(index)
        return np.array([self.design.squares(w, columns) for w in curvature.diagonal()])[places]

    def gram(self, curvature: Curvature, index: Index, known: int, dtype: Precision) -> Array:
        assert known == 0 and curvature.probabilities is not None
        output, column = np.divmod(index, self.layout.width)
        members = {k: np.flatnonzero(output == k) for k in np.unique(output)}
        gram, diagonal = np.empty((len(index), len(index)), dtype), curvature.diagonal()
        for k, rows in members.items():
            for other, across in members.items():
                if other > k:
                    break
                union = np.union1d(column[rows], column[across])
                coupling = curvature.weights[k] * curvature.probabilities[other]
                block = self.design.gram(diagonal[k] if other == k else coupling, union, 0, dtype)
                block = block[np.ix_(*(np.searchsorted(union, column[i]) for i in (rows, across)))]
                gram[np.ix_(rows, across)] = block if other == k else -block
                gram[np.ix_(across, rows)] = block.T if other == k else -block.T
        return gram

    def operator(self, curvature: Curvature, index: Index, scale: Vector) -> _core.Operator:
        columns, (output, place) = self.layout.by_column(index)
        shape = self.layout.outputs, len(columns)

        def products(vectors: Array) -> Array:
            block = np.zeros((len(vectors), *shape))
            block[:, output, place] = vectors * scale
            eta = self.design.matvec(block.reshape(-1, len(columns)), columns)
            theta = curvature.apply(eta.reshape(len(vectors), shape[0], -1)).reshape(eta.shape)
            return (
                self.design.rmatvec(theta, columns).reshape(block.shape)[:, output, place] * scale
            )

        return _core.Callback(products, len(index), self.work(index, 0)[1])

    def work(self, index: Index, known: int) -> tuple[float, float]:
        gram, product = self.design.work(self.layout.by_column(index)[0], 0)
        outputs = self.layout.outputs
        return gram * outputs * (outputs + 1) / 2, product * (4 + outputs / 4)
