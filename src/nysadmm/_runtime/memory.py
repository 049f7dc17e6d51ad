"""How much memory a solve may use beyond its inputs."""

import os
from contextlib import suppress
from functools import cache

from nysadmm._runtime.cgroups import memory_limits

_ASSUMED_MEMORY = 8 * 2**30  # where the system does not say
_VECTORS = 32  # of each dimension, alive at once
_SMALLEST_WORKSPACE = 2**18


@cache
def _process_limit() -> int:
    limits = memory_limits()
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min((limit for limit in limits if limit > 0), default=_ASSUMED_MEMORY)


def budget(memory: int | None) -> int:
    """`Options.memory`, or by default a quarter of what the process may use."""
    return _process_limit() // 4 if memory is None else memory


def workspace(memory: int | None, vector_length: int) -> int:
    """The bytes left for matrices, once the vectors of a problem have their room."""
    vectors = 8 * _VECTORS * vector_length
    if memory is not None and memory < vectors + _SMALLEST_WORKSPACE:
        raise ValueError(
            f"Options.memory is too small: this problem needs at least "
            f"{vectors + _SMALLEST_WORKSPACE} bytes, got {memory}"
        )
    if memory is None:
        return max(budget(None) - vectors, budget(None) // 4)
    return memory - vectors
