"""Wall time and peak memory of a call."""

import ctypes
import gc
import re
import statistics
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple


class Measurement(NamedTuple):
    value: Any
    seconds: float
    megabytes: float  # the peak of resident memory, above its level at the start


def _megabytes(field: str) -> float:
    with suppress(OSError):
        status = Path("/proc/self/status").read_text()
        return int(re.findall(rf"{field}:\s+(\d+)", status)[0]) * 1024 / 1e6
    return float("nan")


def once(call: Callable[[], Any], rough: bool = False) -> Measurement:
    """`rough` spares the half second that it takes to time a short call well."""
    gc.collect()
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    time.sleep(0 if rough else 0.2)  # lets the threads of the last call stop spinning
    before, started = _megabytes("VmRSS"), time.perf_counter()
    value = call()
    seconds = time.perf_counter() - started
    megabytes = _megabytes("VmHWM") - before
    if seconds < 0.1 and not rough:  # too short to time alone: take the median of a burst
        seconds = statistics.median(_seconds(call) for _ in range(min(50, int(0.3 / seconds))))
    return Measurement(value, seconds, megabytes)


def _seconds(call: Callable[[], Any]) -> float:
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def median(call: Callable[[], Any], repeats: int = 3) -> Measurement:
    return sorted((once(call) for _ in range(repeats)), key=lambda m: m.seconds)[repeats // 2]
