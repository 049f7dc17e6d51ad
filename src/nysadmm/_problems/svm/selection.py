"""Choosing an SVM's working set."""

import numpy as np

from nysadmm._typing import Index, Vector

_FEWEST_NEW = 512


class Selection:
    """The free variables, and of the others those most eager to rise and most eager to fall.

    Both directions are needed, because the variables can only move with their sum unchanged.
    """

    def __init__(self, size: int, seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self._size = size
        self.doubt = 1.0

    def choose(
        self, rising: Vector, falling: Vector, free: Index, support: int, capacity: int
    ) -> Index:
        """`rising` and `falling` give the gain of each move, or minus infinity if it is barred."""
        eager = np.maximum(rising, falling)
        if len(free) > 3 * capacity // 4:
            # Not all fit. A random share stops the same few from trading places for ever.
            free = self._random.choice(free, capacity // 2, replace=False)
        rising, falling = rising.copy(), falling.copy()
        rising[free] = falling[free] = eager[free] = -np.inf
        violators = int(np.count_nonzero(eager > 0))
        self.doubt = min(1.0, violators / (len(free) + 1))
        room = min(
            max(_FEWEST_NEW, len(free), 0.1 * support),
            1.5 * violators + len(free) // 16 + _FEWEST_NEW // 4,
        )
        room = int(min(room, capacity - len(free)))
        if len(free) + room >= self._size:
            return (
                np.flatnonzero(eager > -np.inf)
                if not len(free)
                else np.union1d(free, np.flatnonzero(eager > -np.inf))
            )
        share = (np.count_nonzero(rising > 0) + 1) / (violators + 2)
        count = max(1, int(room * min(max(share, 0.25), 0.75))) if support else room // 2
        picks = [self._draw(rising, count), self._draw(falling, max(1, room - count))]
        return np.unique(np.concatenate([free, *picks]))

    def _draw(self, gain: Vector, count: int) -> Index:
        """Violators at random, in proportion to their gain; then those nearest to violating.

        The worst violators alone are outliers, whose model would send the next round astray.
        """
        draws = self._random.exponential(size=len(gain))
        key = np.where(gain > 0, gain / draws, gain - 1e-9 * draws)
        key[np.argmax(gain)] = np.inf
        best = np.argpartition(key, -count)[-count:] if count < len(key) else np.arange(len(key))
        return best[gain[best] > -np.inf]
