"""The group lasso penalty."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from nysadmm import _core
from nysadmm._engine.face import Bend, Face
from nysadmm._inputs import arrays
from nysadmm._inputs.layout import Layout
from nysadmm._penalties.term import Term
from nysadmm._typing import EPSILON, Array, Index, Mask, Vector


@dataclass(frozen=True)
class Groups(Term):
    """Σ l1 ‖scale x in a group‖. Only a model's term has a scale."""

    l1: Vector  # for each group
    group: Index  # of each variable
    ridge: Vector
    scale: Vector | None = None

    def _norms(self, x: Vector) -> Vector:
        x = x if self.scale is None else self.scale * x
        return np.sqrt(np.bincount(self.group, x * x, len(self.l1)))

    def value(self, x: Vector) -> float:
        return float(self.l1 @ self._norms(x))

    def prox(self, v: Vector, step: float) -> Vector:
        return _core.shrink_groups(v, self.group, step * self.l1, self.scale)

    def face(self, x: Vector, heading: Vector) -> Face:
        """The norms are smooth away from zero. A group that enters is taken at its heading."""
        resting = (self._norms(x) == 0) & (self.l1 > 0)
        at = np.where(resting[self.group], heading, x)
        norms = self._norms(at)
        index = np.flatnonzero(((norms > 0) | (self.l1 == 0))[self.group])
        group, scale = self.group[index], 1.0 if self.scale is None else self.scale[index]
        norms = np.where(norms > 0, norms, 1)[group]
        direction, tension = scale * scale * at[index] / norms, self.l1[group] / norms
        bend = Bend(tension * scale * scale, np.sqrt(tension) * direction, group)
        free, entering = np.full(len(index), np.inf), int(np.count_nonzero(resting[group]))
        return Face(index, -free, free, self.l1[group] * direction, entering, False, bend)

    def subgradient(self, x: Vector, v: Vector, step: float) -> Vector:
        norms, pulls = self._norms(x), self._norms(v)
        resting = np.where(pulls > self.l1, self.l1 / pulls, 1)[self.group] * v
        return np.where(norms[self.group] > 0, (self.l1 / norms)[self.group] * x, resting)

    def best_shift(self, block: Array) -> Vector:
        return block.mean(axis=0)

    def urgency(self, x: Vector, gradient: Vector) -> Vector:
        in_play = (self._norms(x) > 0) | (self.l1 == 0)
        return np.where(in_play, np.inf, self._norms(gradient) / self.l1 - 1)[self.group]

    def restricted(self, index: Index, scale: Vector) -> "Groups":
        present, group = np.unique(self.group[index], return_inverse=True)
        return Groups(self.l1[present], group, self.ridge[index], scale)

    def stronger(self, factor: float, ridge_factor: float = 1.0) -> "Groups":
        return replace(self, l1=factor * self.l1, ridge=ridge_factor * self.ridge)

    def absent(self) -> bool:
        return not self.l1.any()

    def unpenalized(self) -> Mask:
        return (self.l1 == 0)[self.group]

    def free_ray(self, x: Vector) -> bool:
        return self.value(x) == 0

    def dual_scales(self, v: Vector) -> set[float]:
        norms = self._norms(v)
        beyond = norms > self.l1 * (1 + 8 * EPSILON)  # a subgradient's norm is rounded
        return {float((self.l1[beyond] / norms[beyond]).min(initial=1))}

    def excess(self, x: Vector, v: Vector, factor: float) -> float:
        return self.value(x) - factor * float(v @ x)


class GroupLasso:
    """Σ l1 ‖x in a group‖₂ over the groups.

    `groups` labels each column with its group. `l1` is a number, or one value for each group in
    the sorted order of the labels. With a multinomial loss a group spans all the classes.
    """

    def __init__(self, l1: ArrayLike, groups: ArrayLike) -> None:
        labels = arrays.as_array("groups", groups)
        if labels.ndim != 1:
            raise ValueError(f"groups must hold one label per column, got shape {labels.shape}")
        if labels.dtype.kind == "f":
            arrays.check_finite("groups", labels)
        names, self._groups = np.unique(labels, return_inverse=True)
        strengths = arrays.as_per_column("l1", l1, finite=True)
        self._l1 = arrays.spread("l1", strengths, len(names), "group")

    def _term_(self, layout: Layout) -> Groups:
        if len(self._groups) != layout.columns:
            raise ValueError(
                f"groups must have one label for each column of A ({layout.columns}), "
                f"got {len(self._groups)}"
            )
        # The intercepts form one more group, of no strength.
        group = layout.flatten(self._groups, intercept=len(self._l1)).astype(np.intp)
        return Groups(np.append(self._l1, 0), group, np.zeros(layout.size))
