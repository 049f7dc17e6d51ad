"""The folds of scikit-learn's unshuffled splitters, found without listing the rows."""

from functools import partial
from typing import Any

import numpy as np
from sklearn.model_selection import KFold, StratifiedKFold

from nysadmm._typing import Array
from nysadmm.estimators._vectors import of_each_block


def follows_the_rows(splitter: Any) -> bool:
    # A subclass may split in any way.
    return type(splitter) in (KFold, StratifiedKFold) and not splitter.shuffle


def fold_numbers(splitter: Any, y: Any) -> Any:
    """For each row, the fold that tests it. Each stratum is cut into one run for each fold."""
    strata = y if type(splitter) is StratifiedKFold else np.zeros_like(y)
    names, counts = _census(strata)
    sizes, folds = counts.sum(axis=0), splitter.n_splits
    # On a few rows of each stratum, the splitter objects as it would on them all.
    few = np.repeat(names, np.minimum(sizes, folds))
    next(splitter.split(few, few))
    # The lengths of the runs are those of dealing out the strata in turn, like cards.
    dealt = (np.r_[0, sizes.cumsum()][:, None] - np.arange(folds) + folds - 1) // folds
    ends = np.diff(dealt, axis=0).cumsum(axis=1)
    number = partial(_numbers_in_block, names, ends, counts.cumsum(axis=0) - counts)
    return strata.map_blocks(number, meta=np.zeros(0, np.intp))


def _census(strata: Any) -> tuple[Array, Array]:
    """The strata in the order of their first rows, and each block's count of each."""
    blocks = of_each_block(_count, strata)
    names = list(dict.fromkeys(name for block in blocks for name in block))
    return np.array(names), np.array([[block.get(name, 0) for name in names] for block in blocks])


def _count(block: Array) -> dict[Any, int]:
    names, first, counts = np.unique(block, return_index=True, return_counts=True)
    return {names[k]: counts[k] for k in np.argsort(first)}


def _numbers_in_block(
    names: Array, ends: Array, earlier: Array, block: Array, block_id: tuple[int] = (0,)
) -> Array:
    numbers = np.empty(len(block), np.intp)
    for name, run_ends, before in zip(names, ends, earlier[block_id], strict=True):
        members = np.flatnonzero(block == name)
        numbers[members] = np.searchsorted(run_ends, before + np.arange(len(members)), "right")
    return numbers
