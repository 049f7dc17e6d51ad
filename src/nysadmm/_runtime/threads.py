"""One thread pool: OpenMP owns the cores while BLAS is held to a single thread."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from nysadmm import _core


@cache
def _blas_libraries() -> list[Any]:
    # Importing the core has loaded NumPy's and SciPy's. Finding them takes milliseconds.
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _set_threads(library: Any, count: int) -> None:
    # threadpoolctl 3.8 ignores all threads but the first to set an OpenBLAS limit, so that they
    # do not fight. Ours agree among themselves, and each of them needs the limit.
    getattr(library, "_real_set_num_threads", library.set_num_threads)(count)


class _BlasLimit:
    """The limit is process-wide: the first solve sets it, and the last one out restores it."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._holders: set[int] = set()
        self._saved: list[int] = []

    def hold(self, held: bool) -> bool:
        """Say whether the calling thread needs the limit. Return whether it did before."""
        caller = threading.get_ident()
        with self._lock:
            before = caller in self._holders
            (self._holders.add if held else self._holders.discard)(caller)
            self._apply()
        return before

    def _apply(self) -> None:
        if self._holders and not self._saved:
            self._saved = [library.num_threads for library in _blas_libraries()]
            for library in _blas_libraries():
                _set_threads(library, 1)
        elif self._saved and not self._holders:
            for library, count in zip(_blas_libraries(), self._saved, strict=True):
                _set_threads(library, count)
            self._saved = []

    def forget_other_threads(self) -> None:
        self._lock = threading.RLock()
        self._holders &= {threading.get_ident()}
        self._apply()


_limit = _BlasLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_limit.forget_other_threads)


def available_threads() -> int:
    """OpenMP's setting (OMP_NUM_THREADS, joblib, threadpoolctl), within the CPU affinity."""
    threads = _core.get_threads()
    if hasattr(os, "sched_getaffinity"):
        return min(threads, len(os.sched_getaffinity(0)))
    return threads


@contextmanager
def own_cores(threads: int | None = None) -> Iterator[None]:
    """Run the core on this many threads, and BLAS on one."""
    previous, nested, count = _core.get_threads(), False, threads or available_threads()
    try:
        nested = _limit.hold(True)
        _core.set_threads(count)
        yield
    finally:
        _core.set_threads(previous)
        _limit.hold(nested)


@contextmanager
def lend_cores() -> Iterator[None]:
    """Give BLAS its threads back while a user's own operator runs."""
    held = _limit.hold(False)
    try:
        yield
    finally:
        _limit.hold(held)
