"""Running folds on threads of our own, which joblib could neither stop nor be held to."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextvars import copy_context
from numbers import Integral
from threading import Event
from typing import Any, TypeVar

from joblib import cpu_count, effective_n_jobs
from sklearn import config_context, get_config

Outcome = TypeVar("Outcome")


def thread_count(n_jobs: Any) -> int:
    """As joblib reads it, but whatever its backend could provide."""
    if n_jobs is None:
        return effective_n_jobs(None)
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be None or an integer other than 0, got {n_jobs!r}")
    count = int(n_jobs)
    return count if count > 0 else max(1, cpu_count() + 1 + count)


def run_all(tasks: Sequence[Callable[[Event], Outcome]], threads: int) -> list[Outcome]:
    """The outcome of each task(abandoned), in order.

    An interrupt, or an error in any task, sets the event and is raised once all have ended.
    """
    abandoned, config = Event(), get_config()
    if threads == 1:
        return [task(abandoned) for task in tasks]

    def configured(task: Callable[[Event], Outcome]) -> Outcome:
        with config_context(**config):  # scikit-learn keeps it for each thread
            return task(abandoned)

    pool = ThreadPoolExecutor(threads, "nysadmm")
    try:
        futures = [pool.submit(copy_context().run, configured, task) for task in tasks]
        for future in as_completed(futures):
            future.result()
        return [future.result() for future in futures]
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)
