"""The thread settings of the BLAS libraries in this process."""

import ctypes
import re
from collections.abc import Callable
from functools import cache, partial
from itertools import product
from typing import Any, TypeAlias

from threadpoolctl import ThreadpoolController

Setting: TypeAlias = Callable[[int], int]  # sets a number of threads, and returns the one before

_UNLIMITED = 2**15  # threads
_FEWEST_BUFFERS = 50  # OpenBLAS has this many, or two for each thread that it was built for


def _libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@cache
def settings() -> tuple[list[Setting], list[Setting]]:
    """Those that hold for the whole process, and those that hold for the calling thread."""
    # Importing the core has loaded NumPy's and SciPy's. Finding them takes milliseconds.
    of_process: list[Setting] = []
    of_thread: list[Setting] = []
    for library in _libraries():
        functions = library.dynlib  # what threadpoolctl's own methods set depends on its version
        if library.internal_api == "mkl":
            # A thread's own setting overrides the process's, which our OpenMP workers follow.
            of_process.append(partial(_set_mkl, functions))
            of_thread.append(functions.MKL_Set_Num_Threads_Local)
        elif _follows_openmp(library):
            of_thread.append(partial(_set_openmp, functions))
        else:
            of_process.append(partial(_set_pool, library))
    return of_process, of_thread


def _follows_openmp(library: Any) -> bool:
    threaded_by_openmp = library.internal_api == "openblas" and library.threading_layer == "openmp"
    return threaded_by_openmp and hasattr(library.dynlib, "omp_set_num_threads")


def _set_mkl(functions: ctypes.CDLL, count: int) -> int:
    own = functions.MKL_Set_Num_Threads_Local(0)  # uncovers the process's setting
    before = functions.MKL_Get_Max_Threads()
    functions.MKL_Set_Num_Threads(count)
    functions.MKL_Set_Num_Threads_Local(own)
    return before


def _set_openmp(functions: ctypes.CDLL, count: int) -> int:
    before = functions.omp_get_max_threads()
    functions.omp_set_num_threads(count)
    return before


def _set_pool(library: Any, count: int) -> int:
    before = library.num_threads
    # threadpoolctl 3.8 ignores all threads but the first to set an OpenBLAS limit, so that they
    # do not fight. Ours agree among themselves, and each of them needs the limit.
    getattr(library, "_real_set_num_threads", library.set_num_threads)(count)
    return before


@cache
def most_callers() -> int:
    """How many threads may be inside BLAS at once. OpenBLAS can crash if it runs out of buffers."""
    builds = [_built_for(each.dynlib) for each in _libraries() if each.internal_api == "openblas"]
    # Each thread of its own pool keeps one.
    return min((max(_FEWEST_BUFFERS, 2 * pool) - pool for pool in builds), default=_UNLIMITED)


def _built_for(functions: ctypes.CDLL) -> int:
    """The most threads of an OpenBLAS's own pool."""
    for prefix, suffix in product(("", "scipy_"), ("", "64_", "_64")):
        if describe := getattr(functions, f"{prefix}openblas_get_config{suffix}", None):
            describe.restype = ctypes.c_char_p
            if found := re.search(rb"MAX_THREADS=(\d+)", describe()):
                return int(found[1])
    return 1
