"""Choosing an SVM's working set."""

import numpy as np

from nysadmm._typing import Index, Vector

_FEWEST_NEW = 512


class Selection:
    """Rows join a pool in random order, and the working set is drawn from the pool alone.

    Each round so nearly solves the SVM of a subsample, whose support vectors mostly remain such.
    Taking the worst violators of all rows would fit the outliers, and send the next round astray.
    """

    def __init__(self, size: int, entry_work: float, warm: bool, seed: int) -> None:
        self._arrival = np.random.default_rng(seed).permutation(size)
        self._pool = size if warm else 0
        # At this size, solving on a set costs about as much as its columns of the kernel.
        self._stride = max(_FEWEST_NEW, int((16 * size * entry_work) ** 0.5))
        self.doubt = 1.0  # how much is likely to be missing from the set, from 0 to 1

    def choose(
        self, rising: Vector, falling: Vector, free: Index, support: int, capacity: int
    ) -> Index:
        """`rising` and `falling` give the gain of each move, or minus infinity if it is barred."""
        gain = np.maximum(rising, falling)
        # The sum is fixed, so progress needs the best of both directions.
        pair = [np.argmax(rising), np.argmax(falling)]
        if len(free) > 3 * capacity // 4:
            # Not all fit. Taking turns stops the same few from trading places for ever.
            self._arrival = np.roll(self._arrival, capacity)
            self._pool = len(gain)
            free = self._arrival[np.isin(self._arrival, free)][: capacity // 2]
        gain[free] = -np.inf
        room = capacity - len(free) - 2
        quota = min(max(_FEWEST_NEW, support // 2), self._stride, 2 * room // 3)
        violators = np.cumsum(gain[self._arrival] > 0 if support else gain[self._arrival] > -np.inf)
        reach = len(gain) if violators[-1] <= 1.25 * quota else np.searchsorted(violators, quota)
        self._pool = max(self._pool, int(reach))
        self.doubt = min(1.0, violators[-1] / (len(free) + 1))
        newcomers = min(violators[self._pool - 1], 1.25 * quota)
        count = min(room, int(1.25 * newcomers) + len(free) // 16 + _FEWEST_NEW // 4)
        pool = self._arrival[: self._pool]
        if count < len(pool):
            pool = pool[np.argpartition(gain[pool], -count)[-count:]]
        return np.unique(np.concatenate([free, pair, pool[gain[pool] > -np.inf]]))
