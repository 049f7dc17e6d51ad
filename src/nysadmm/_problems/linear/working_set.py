"""Choosing the variables that the next model is built on."""

import numpy as np

from nysadmm._typing import Index, Vector

_FEWEST_NEW = 64


class WorkingSet:
    """All variables in play, and nearly as many again of those most eager to move."""

    def __init__(self, whole_is_cheap: bool, stride: int) -> None:
        """`stride` is how many new variables cost no more than a round's waiting."""
        self._whole_is_cheap, self._fewest_new = whole_is_cheap, max(_FEWEST_NEW, stride)
        self.index = np.zeros(0, np.intp)
        self.doubt = 0.0  # how much is likely to be missing from it, from 0 to 1
        self._in_play = 0

    def choose(self, urgency: Vector) -> Index:
        in_play = int(np.count_nonzero(urgency == np.inf))
        eager = int(np.count_nonzero(urgency > 0)) - in_play
        outside = eager + in_play - int(np.count_nonzero(urgency[self.index] > 0))
        # When nearly every newcomer came into play, the solution is dense: take longer strides.
        filled = in_play - self._in_play > 0.8 * (len(self.index) - self._in_play) > 0
        room = max(self._fewest_new, int((2 if filled else 0.7) * in_play))
        size = in_play + min(room, 2 * eager + in_play // 16 + _FEWEST_NEW // 4)
        if self._whole_is_cheap:
            # Many variables that pull with twenty times their l1 foretell a large support.
            pulling = int(np.count_nonzero(urgency > 20))
            size = len(urgency) if max(size, len(self.index), pulling) > len(urgency) / 4 else size
        self._in_play, self.doubt = in_play, min(1.0, outside / (in_play + 1))
        if outside or not 0 < len(self.index) <= 2 * size:
            self.index = _largest(urgency, size)
        if size >= len(urgency):
            self.doubt = 0.0
        return self.index


def _largest(urgency: Vector, count: int) -> Index:
    """Ties come in together, which keeps the members of a group together."""
    cutoff = np.partition(urgency, -count)[-count] if count < len(urgency) else -np.inf
    return np.flatnonzero((urgency >= cutoff) & (urgency > -np.inf))
