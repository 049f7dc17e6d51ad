"""The scaled Hessian of a working set, as a Gram matrix or as an operator, reused where it can."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator

from nysadmm import _core
from nysadmm._engine.hessian import Hessian
from nysadmm._options import Options
from nysadmm._penalties.term import Term
from nysadmm._problems.linear.fit import Curvature
from nysadmm._problems.linear.linear_map import SingleOutput
from nysadmm._runtime import costs
from nysadmm._typing import Array, Index, Precision, Vector

_STALE_GRAM = 0.1  # how far the curvature may move before a Gram matrix is formed again
_STALE_SKETCH = 0.5
_PRODUCTS_PER_MODEL = 100
_ROUND = 50 * costs.CALL
_WORTH_FLOAT32 = 30 * costs.CALL
_FLOAT32_RANGE = (1e-24, 1e30)


@dataclass
class Scaled:
    """The Hessian in the variables x[index] / scale."""

    index: Index
    scale: Vector
    hessian: Hessian
    curvature: Curvature  # that its Gram matrix or its sketch was made with

    @property
    def gram(self) -> Array | None:
        operator = self.hessian.operator
        return operator.array if isinstance(operator, _core.Symmetric) else None


class Hessians:
    def __init__(self, model: SingleOutput, options: Options, memory: int) -> None:
        self._map, self._options, self._memory = model, options, memory
        self._allow_float32 = options.mixed_precision
        self._staleness = _STALE_GRAM
        self._products_expected = _PRODUCTS_PER_MODEL
        self.latest: Scaled | None = None

    def sharpen(self) -> None:
        self._allow_float32, self._staleness = False, 0.0

    def whole_is_cheap(self) -> bool:
        """Whether the Gram matrix of all variables costs no more than several rounds' passes."""
        size = self._map.layout.size
        if 24 * size**2 > self._memory:
            return False
        gram, product = self._map.work(np.arange(size), 0)
        return gram + 4 * costs.factorization(size) <= 16 * (product + costs.CALL)

    def build(
        self,
        index: Index,
        curvature: Curvature,
        term: Term,
        ridge: Vector,
        scale: Vector | None = None,
    ) -> Scaled:
        """The result may list the variables in another order, unless `scale` is given."""
        old, self.latest = self.latest, None
        moved = np.inf
        if old is not None:
            moved = curvature.distance(old.curvature)
            if old.gram is None:
                self._products_expected = max(self._products_expected, 2 * old.hessian.products)
        kept = np.zeros(0, np.intp)
        if old is not None and old.gram is not None and self._fresh_enough(moved, index):
            kept = self._reusable(old, index)
        dtype = self._gram_precision(index, len(kept))
        if dtype is None:
            self.latest = self._operator(old, moved, index, curvature, term, ridge, scale)
        elif old is not None and len(kept) == len(index) == len(old.index):
            self.latest = old
        else:
            old = old if len(kept) else None
            self.latest = self._gram(old, kept, index, curvature, term, ridge, scale, dtype)
        return self.latest

    def _fresh_enough(self, moved: float, index: Index) -> bool:
        """A stale matrix costs extra rounds, so it is kept only if a new one would cost more."""
        if moved == 0 or moved > self._staleness:
            return moved == 0
        return moved < self._staleness / 10 or self._map.work(index, 0)[0] > _ROUND

    def _reusable(self, old: Scaled, index: Index) -> Index:
        """Places in the old Gram matrix."""
        member = np.zeros(self._map.layout.size, bool)
        member[index] = True
        kept = np.flatnonzero(member[old.index])
        precise_enough = self._allow_float32 or old.hessian.operator.epsilon < 1e-10
        # The intercept must stay in front.
        in_order = len(kept) and (index[0] != 0 or not self._map.layout.lead or old.index[0] == 0)
        extendable = self._map.extends_gram or len(kept) == len(index)
        return kept if precise_enough and in_order and extendable else kept[:0]

    def _gram_precision(self, index: Index, known: int) -> Precision | None:
        """None if an operator would be cheaper, or if a Gram matrix would not fit."""
        if not self._options.gram:
            return None
        size = len(index)
        gram, product = self._map.work(index, known)
        narrow = self._allow_float32 and gram + costs.factorization(size) > _WORTH_FLOAT32
        fits = 3 * size**2 * (4 if narrow else 8) <= self._memory  # the old, the new, a factor
        direct = gram + 4 * costs.factorization(size)
        iterative = gram + self._products_expected * size**2 / 4
        if not fits or min(direct, iterative) > self._products_expected * (product + costs.CALL):
            return None
        return np.float32 if narrow else np.float64

    def _gram(
        self,
        old: Scaled | None,
        kept: Index,
        index: Index,
        curvature: Curvature,
        term: Term,
        ridge: Vector,
        scale: Vector | None,
        dtype: Precision,
    ) -> Scaled:
        known, fresh = len(kept), index
        if old is not None:
            fresh = np.setdiff1d(index, old.index, assume_unique=True)
            index, curvature = np.concatenate([old.index[kept], fresh]), old.curvature
        strip = np.empty((0, known), dtype)
        if len(fresh):
            strip = self._map.gram(curvature, index, known, dtype)
        diagonal = strip[:, known:].diagonal()
        low, high = _FLOAT32_RANGE
        if dtype is np.float32 and not ((low < diagonal) & (diagonal < high)).all():
            strip = self._map.gram(curvature, index, known, np.float64)
        if scale is None:
            scale = self._scale(fresh, strip[:, known:].diagonal(), term, ridge)
            scale = scale if old is None else np.concatenate([old.scale[kept], scale])
        _core.scale_both_sides(strip, scale[known:], scale)
        gram = strip.astype(dtype, copy=False)
        if old is not None and old.gram is not None:
            # Widening would not bring back the digits, so the narrower type wins.
            common = min(old.gram.dtype, gram.dtype)
            gram = _core.extend_gram(
                old.gram.astype(common, copy=False), kept, gram.astype(common, copy=False)
            )
        return Scaled(index, scale, self._wrap(_core.Symmetric(gram), gram.diagonal()), curvature)

    def _operator(
        self,
        old: Scaled | None,
        moved: float,
        index: Index,
        curvature: Curvature,
        term: Term,
        ridge: Vector,
        scale: Vector | None,
    ) -> Scaled:
        same_set = old is not None and old.gram is None and np.array_equal(old.index, index)
        if old is not None and same_set and moved <= _STALE_SKETCH:
            if moved:
                old.hessian.operator = self._map.operator(curvature, index, old.scale)
            return old
        diagonal = self._map.diagonal(curvature, index)
        scale = self._scale(index, diagonal, term, ridge) if scale is None else scale
        operator = self._map.operator(curvature, index, scale)
        return Scaled(index, scale, self._wrap(operator, diagonal * scale**2), curvature)

    def _scale(self, index: Index, diagonal: Array, term: Term, ridge: Vector) -> Vector:
        if not np.isfinite(diagonal).all():
            raise ValueError("A contains values so large that their squares overflow")
        if not self._options.scaling:
            return np.ones(len(index))
        diagonal = term.shared_diagonal(index, np.maximum(diagonal, 0) + ridge[index])
        return 1 / np.sqrt(np.where(diagonal > 1e-300, diagonal, 1))

    def _wrap(self, operator: _core.Operator, diagonal: Array) -> Hessian:
        typical = 1.0 if self._options.scaling else float(diagonal.mean())
        room = self._memory // 3 if isinstance(operator, _core.Symmetric) else self._memory
        outputs = self._map.layout.outputs
        scratch = self._map.design.rows * (1 if outputs == 1 else 4 * outputs)
        return Hessian(operator, typical, self._options, room, scratch)

    def plus(self, scaled: Scaled, extra: LinearOperator) -> Hessian:
        """The Hessian with that of a smooth regulariser added."""
        index, scale, size = scaled.index, scaled.scale, len(scaled.index)

        def extra_products(block: Array) -> Array:
            full = np.zeros((extra.shape[0], len(block)))
            full[index] = (block * scale).T
            return (extra @ full)[index].T * scale

        base = scaled.hessian.operator
        operator: _core.Operator = _core.Callback(
            lambda block: base.matvec(block) + extra_products(block), size, base.work + costs.CALL
        )
        if scaled.gram is not None and 8 * size * (extra.shape[0] + 2 * size) < self._memory:
            operator = _core.Symmetric(scaled.gram + extra_products(np.eye(size)))
        probe = np.random.default_rng(self._options.seed).choice([-1.0, 1.0], size)
        typical = float(probe @ operator.matvec(probe)) / size
        return Hessian(operator, typical, self._options, self._memory // 3, extra.shape[0])
