"""A Dask array. Workers run the local implementations on their own blocks of rows.

Tasks keep no state, so the scheduler can repeat any of them after losing a worker.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import dask
import numpy as np
from dask.base import get_scheduler
from dask.delayed import delayed

from nysadmm import _core
from nysadmm._data.base import Data
from nysadmm._runtime import costs
from nysadmm._runtime.threads import own_cores
from nysadmm._typing import Array, Index, Precision, Vector

_FAN_IN = 8
_WORKER_MEMORY = 2**30

ToLocal = Callable[[Any], Data]


class ClusterData(Data):
    latency = 1000 * costs.CALL

    def __init__(self, array: Any, to_local: ToLocal) -> None:
        if len(array.chunks[1]) > 1:
            array = _with_whole_rows(array)
        if hasattr(getattr(get_scheduler(collections=[array]), "__self__", None), "scheduler_info"):
            array = array.persist()  # on a cluster; here it would gather the array
        self._array = array  # the cluster keeps its blocks for as long as this lives
        blocks = list(array.to_delayed().ravel())
        facts: Any = [(rows, array.shape[1], rows * array.shape[1]) for rows in array.chunks[0]]
        unknown = np.isnan(array.size) or not isinstance(array._meta, np.ndarray)
        if unknown:
            facts = dask.compute(*(delayed(_describe)(block) for block in blocks))
        heights, widths, stored = np.array(facts).T
        super().__init__((int(heights.sum()), int(widths.max())))
        spans = (slice(*ends) for ends in pairwise([0, *np.cumsum(heights).tolist()]))
        self._blocks = [
            pair for pair in zip(blocks, spans, strict=True) if pair[1].stop > pair[1].start
        ]
        self._to_local, self._density = to_local, stored.sum() / max(np.prod(self.shape), 1)
        self.passes = int(unknown)

    def _tasks(
        self, method: Callable[..., Array], per_row: Array | None, *shared: Any
    ) -> list[Any]:
        # As one node of the graph, the shared arguments travel once to each worker.
        call = delayed((self._to_local, self.center, method, shared), traverse=False)
        return [
            delayed(_on_block)(block, call, None if per_row is None else per_row[..., rows])
            for block, rows in self._blocks
        ]

    def _compute(self, tasks: list[Any]) -> tuple[Array, ...]:
        self.passes += 1
        # The vectors travel inside the graph, where a lost worker cannot take them with it.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 PB"}):
            return dask.compute(*tasks, optimize_graph=False)

    def _sum(self, method: Callable[..., Array], per_row: Array, *shared: Any) -> Array:
        tasks = self._tasks(method, per_row, *shared)
        while len(tasks) > 1:
            tasks = [delayed(sum)(tasks[k : k + _FAN_IN]) for k in range(0, len(tasks), _FAN_IN)]
        return np.require(self._compute(tasks)[0], requirements=("C", "W", "A"))

    def matvec(self, x: Array, columns: Index | None = None) -> Array:
        return np.concatenate(self._compute(self._tasks(_matvec, None, x, columns)), axis=-1)

    def rmatvec(self, r: Array, columns: Index | None = None) -> Array:
        return self._sum(_rmatvec, r, columns)

    def squares(self, weights: Vector, columns: Index | None = None) -> Vector:
        return self._sum(_squares, weights, columns)

    def gram(self, weights: Vector, columns: Index, known: int, dtype: Precision) -> Array:
        return self._sum(_gram, weights, columns, known, dtype)

    def hessian(
        self, weights: Vector, columns: Index, scale: Vector, constant: float
    ) -> _core.Operator:
        def products(vectors: Array) -> Array:
            return self._sum(_hessian_products, weights, columns, scale, constant, vectors)

        return _core.Callback(products, len(columns) + bool(constant), self.work(columns, 0)[1])

    def work(self, columns: Index, known: int) -> tuple[float, float]:
        gram, product = super().work(columns, known)
        return gram * self._density + self.latency, product * self._density + self.latency


def _with_whole_rows(array: Any) -> Any:
    try:
        return array.rechunk({1: -1})
    except ValueError:
        raise ValueError(
            "A has chunked columns of unknown size: call A.compute_chunk_sizes() first"
        ) from None


def _describe(block: Any) -> tuple[int, int, int]:
    return *block.shape, getattr(block, "nnz", block.size)


def _on_block(block: Any, call: tuple[Any, ...], per_row: Array | None) -> Array:
    to_local, center, method, shared = call
    # Dask runs one task for each core, so a task takes one thread.
    with own_cores(1), np.errstate(all="ignore"):
        return method(to_local(block).prepared(_WORKER_MEMORY, center), per_row, *shared)


def _matvec(data: Data, _: None, x: Array, columns: Index | None) -> Array:
    return data.matvec(x, columns)


def _rmatvec(data: Data, r: Array, columns: Index | None) -> Array:
    return data.rmatvec(r, columns)


def _squares(data: Data, weights: Vector, columns: Index | None) -> Array:
    return data.squares(weights, columns)


def _gram(data: Data, weights: Vector, columns: Index, known: int, dtype: Precision) -> Array:
    return data.gram(weights, columns, known, dtype)


def _hessian_products(
    data: Data, weights: Vector, columns: Index, scale: Vector, constant: float, vectors: Array
) -> Array:
    return data.hessian(weights, columns, scale, constant).matvec(vectors)
