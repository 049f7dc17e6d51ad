"""Loading the core, and with it an OpenMP runtime, into a process that has a past."""

import ctypes
import os
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import scipy
from threadpoolctl import ThreadpoolController

from nysadmm._runtime.libraries import most_callers

_FORKED_WITHOUT_EXEC = 0x40  # Linux's PF_FORKNOEXEC
_FLAGS_FIELD = 6  # in /proc/self/stat, counted from the end of the command's name
_BINDING_VARIABLES = ("OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY")


def load_core() -> None:
    _refuse_ilp64()
    forked, binding = _is_forked(), any(name in os.environ for name in _BINDING_VARIABLES)
    earlier = _openmp_runtimes() if forked or binding else []
    if binding:
        _unbind(earlier)
    import_module("scipy.linalg")  # its BLAS counts the cores, before OpenMP binds this thread
    core = import_module("nysadmm._core")
    # A runtime that was here before may remember threads of the parent. A new one cannot.
    if forked and len(_openmp_runtimes()) == len(earlier):
        core.note_fork()
    core.cap_threads(most_callers())


def _refuse_ilp64() -> None:
    blas = scipy.show_config(mode="dicts").get("Build Dependencies", {}).get("blas", {})
    if blas.get("cython blas ilp64"):
        raise ImportError(
            "nysadmm needs a SciPy whose Cython BLAS takes 32-bit integers (LP64), as that of "
            "SciPy's own wheels does, but this one was built with 64-bit integers (ILP64)"
        )


def _is_forked() -> bool:
    try:
        fields = Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()
    except OSError:
        return False
    return bool(int(fields[_FLAGS_FIELD]) & _FORKED_WITHOUT_EXEC)


def _openmp_runtimes() -> list[ctypes.CDLL]:
    found = ThreadpoolController().select(user_api="openmp")
    return [library.dynlib for library in found.lib_controllers]


def _unbind(runtimes: list[ctypes.CDLL]) -> None:
    """Another package's copy of OpenMP has bound this thread to the first of its places. Ours
    would take that place for the whole machine, so give the thread all of them back.
    """
    places = [place for runtime in runtimes for place in _places(runtime)]
    with suppress(AttributeError, OSError):  # not every system has affinities
        if os.sched_getaffinity(0) in places:
            os.sched_setaffinity(0, set().union(*places))


def _places(runtime: ctypes.CDLL) -> list[set[int]]:
    if not hasattr(runtime, "omp_get_num_places"):  # before OpenMP 4.5
        return []
    places = []
    for place in range(runtime.omp_get_num_places()):
        processors = (ctypes.c_int * runtime.omp_get_place_num_procs(place))()
        runtime.omp_get_place_proc_ids(place, processors)
        places.append(set(processors))
    return places
