"""What the linear estimators share."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from nysadmm import penalties
from nysadmm._api.paths import follow
from nysadmm._api.posing import pose
from nysadmm._api.running import Run
from nysadmm._data.base import Data
from nysadmm._inputs.data import as_data
from nysadmm._results import Result
from nysadmm._runtime.memory import budget
from nysadmm._runtime.threads import own_cores
from nysadmm._typing import Array, Vector
from nysadmm.estimators._base import Estimator


class LinearEstimator(Estimator):
    fit_intercept: bool
    coef_: Array
    intercept_: Any

    def _check_data(self, X: Any, *, reset: bool) -> tuple[Any, Data]:
        rows = self._check_rows(X, reset=reset)
        return rows, as_data(rows, budget(getattr(self.options, "memory", None)))

    def _solve(
        self,
        run: Run,
        data: Data,
        loss: Any,
        weights: Vector,
        steps: Iterable[penalties.ElasticNet],
        start: tuple[Array, Any] | None = None,
        on_point: Callable[[], object] | None = None,
    ) -> list[Result]:
        """One solve for each penalty. Without `on_point`, each may show a bar of its own."""
        with run.active():
            problem = pose(run, data, loss, self.fit_intercept, weights)
            if start is not None and start[0].shape == problem.layout.shape:
                problem.start_from(*start)
            return list(follow(run, problem, steps, on_point))

    def _scores(self, X: Any) -> Array:
        _, data = self._check_data(X, reset=False)
        return predict(data, self.coef_).T + self.intercept_


def predict(data: Data, coefficients: Array) -> Array:
    """The product with a vector, or with each row of a block."""
    with own_cores():
        product = data.prepared(2**26).matvec(np.asarray(coefficients, np.float64))
    if not np.isfinite(product).all():
        raise ValueError("X contains NaN or infinity, or values so large that products overflow")
    return product
