"""Cutting a long step short once the time limit has passed."""

import math
import time

GRACE = 0.5  # seconds, in which a small solve still ends its step and its certificate


class OutOfTime(Exception):
    """A step was abandoned. The point is as it was before."""


class Deadline:
    def __init__(self, seconds: float | None) -> None:
        self._end = time.perf_counter() + (seconds or math.inf)

    def remaining(self) -> float:
        """Always positive, so that it can serve as a time limit."""
        return max(self._end - time.perf_counter(), math.ulp(0))

    def passed(self) -> bool:
        return time.perf_counter() >= self._end

    def check(self) -> None:
        if time.perf_counter() > self._end + GRACE:
            raise OutOfTime


NEVER = Deadline(None)
