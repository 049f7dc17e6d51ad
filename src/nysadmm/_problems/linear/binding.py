"""From a public penalty to the term on a problem's variables."""

from typing import Any

import numpy as np

from nysadmm import penalties
from nysadmm._inputs.arrays import spread
from nysadmm._penalties.groups import Groups
from nysadmm._penalties.layout import Layout
from nysadmm._penalties.separable import Separable
from nysadmm._penalties.term import Term
from nysadmm._problems.linear.custom import CustomPenalty


def bind(penalty: Any, layout: Layout) -> Term:
    if penalty is None:
        penalty = penalties.L1(0.0)
    if isinstance(penalty, penalties.ElasticNet):
        return _separable(penalty, layout)
    if isinstance(penalty, penalties.GroupLasso):
        return _groups(penalty, layout)
    return CustomPenalty(penalty, layout)


def _separable(penalty: penalties.ElasticNet, layout: Layout) -> Separable:
    l1 = layout.flatten(spread("l1", penalty._l1, layout.columns))
    l2 = layout.flatten(spread("l2", penalty._l2, layout.columns))
    lower = layout.flatten(spread("lower", penalty._lower, layout.columns), -np.inf)
    upper = layout.flatten(spread("upper", penalty._upper, layout.columns), np.inf)
    if (lower > upper).any() or lower.max() == np.inf or upper.min() == -np.inf:
        raise ValueError("lower and upper leave no finite value between them")
    left_out = np.isinf(l1)
    if left_out.any():
        if (lower[left_out] > 0).any() or (upper[left_out] < 0).any():
            raise ValueError("l1 is infinite for a column whose bounds exclude zero")
        l1[left_out] = lower[left_out] = upper[left_out] = 0
    return Separable(l1, l2, lower, upper)


def _groups(penalty: penalties.GroupLasso, layout: Layout) -> Groups:
    if len(penalty._groups) != layout.columns:
        raise ValueError(
            f"groups must have one label for each column of A ({layout.columns}), "
            f"got {len(penalty._groups)}"
        )
    # The intercepts form one more group, of no strength.
    group = layout.flatten(penalty._groups, intercept=len(penalty._l1)).astype(np.intp)
    return Groups(np.append(penalty._l1, 0), group, np.zeros(layout.size))
