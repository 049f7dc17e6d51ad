"""Timing every solver on a workload, each at the loosest tolerance that certifies."""

import json
import math
import queue
import statistics
import subprocess
import sys
import threading
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psutil

from bench.datasets import CACHE
from bench.solvers import SOLVERS
from bench.workloads import GAP, WORKLOADS

ROOT = Path(__file__).parent.parent
_TIGHTEST = 1e-17
_LONG = 20.0  # seconds; a longer run is timed once


@dataclass
class Outcome:
    status: str  # certified, cut, uncertified, failed, absent or unsuited
    seconds: float = math.inf  # the cap, if it was cut
    megabytes: float = math.nan
    tol: float = math.nan
    curve: list[tuple[float, float]] = field(default_factory=list)  # seconds and gap


class Ended(Exception):
    """A worker gave no answer. The argument is the status."""


class Worker:
    def __init__(self, workload: str, name: str, quick: bool) -> None:
        environment = SOLVERS[name].environment
        python = ROOT / environment / "bin/python" if environment else Path(sys.executable)
        if not python.exists():
            raise Ended("absent")
        command = [python, "-m", "bench.worker", workload, name, "quick" if quick else "full"]
        self._process = psutil.Popen(
            command, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, bufsize=1
        )
        self._replies: queue.Queue[str] = queue.Queue()
        threading.Thread(target=self._listen, daemon=True).start()
        if (state := self._reply()) != "ready":
            raise Ended(state)

    def _listen(self) -> None:
        for line in self._process.stdout:
            self._replies.put(line)
        self._replies.put("")

    def _reply(self, timeout: float | None = None) -> Any:
        try:
            line = self._replies.get(timeout=timeout)
        except queue.Empty:
            raise Ended("cut") from None
        if not line:
            raise Ended("failed")
        return json.loads(line)

    def run(self, tol: float, cap: float) -> tuple[float, float, float]:
        """Seconds, megabytes and the gap."""
        print(tol, file=self._process.stdin)
        return *self._reply(cap + 1), self._reply()

    def close(self) -> None:
        if self._process.poll() is None:
            for process in (*self._process.children(recursive=True), self._process):
                process.kill()
        self._process.wait()


def _search(worker: Worker, outcome: Outcome, cap: float, refine: bool) -> None:
    """Tighten by decades until the answer certifies, then try half a decade looser."""
    while outcome.tol >= _TIGHTEST:
        seconds, megabytes, gap = worker.run(outcome.tol, cap)
        outcome.curve.append((seconds, gap))
        if gap <= GAP:
            outcome.status, outcome.seconds, outcome.megabytes = "certified", seconds, megabytes
            break
        outcome.tol, refine = outcome.tol / 10, True
    while refine and outcome.status == "certified" and outcome.tol < 0.1:
        seconds, megabytes, gap = worker.run(outcome.tol * 10**0.5, 2 * cap)
        outcome.curve.append((seconds, gap))
        if gap <= GAP:
            outcome.tol, outcome.seconds = outcome.tol * 10**0.5, seconds
        refine = gap <= GAP and all(earlier <= GAP for _, earlier in outcome.curve)


def _cache(workload: str, name: str, quick: bool) -> Path:
    """Holds the tolerance that a peer's search ended on, and the curve that led there."""
    return CACHE / "tolerances" / f"{workload}-{name}{'-quick' * quick}.json"


def _last_seconds(cache: Path) -> float:
    curve = json.loads(cache.read_text())[1] if cache.exists() else []
    return min((seconds for seconds, gap in curve if gap <= GAP), default=math.inf)


def _time(workload: str, name: str, quick: bool, cap: float, best: float) -> Outcome:
    cache = _cache(workload, name, quick)
    known = name != "nysadmm" and cache.exists()
    tol, curve = json.loads(cache.read_text()) if known else (SOLVERS[name].loosest, [])
    outcome, worker = Outcome("uncertified", tol=tol, curve=curve), None
    try:
        worker = Worker(workload, name, quick)
        _search(worker, outcome, cap, refine=not known and name != "nysadmm")
        if (
            outcome.status == "certified"
            and not quick
            and outcome.seconds < min(max(1.2 * best, 1), _LONG)
        ):
            again = [worker.run(outcome.tol, 3 * cap)[0] for _ in range(2)]
            outcome.seconds = statistics.median([outcome.seconds, *again])
        if name == "nysadmm" and outcome.seconds < 3:
            outcome.curve += [worker.run(tol, cap)[::2] for tol in (1e-1, 1e-2, 1e-8)]
    except Ended as ended:
        if outcome.status != "certified":
            outcome.status, outcome.seconds = ended.args[0], cap
    finally:
        if worker:
            worker.close()
    latest = {f"{gap:.2e}": (seconds, gap) for seconds, gap in outcome.curve}
    outcome.curve = list(latest.values())
    cache.parent.mkdir(parents=True, exist_ok=True)
    cache.write_text(json.dumps([outcome.tol, outcome.curve]))
    return outcome


def race(workload: str, quick: bool, only: list[str] | None = None) -> dict[str, Outcome]:
    """A peer is cut off at the workload's cap, or once it is well behind the fastest peer."""
    spec, outcomes, best = WORKLOADS[workload], {}, math.inf
    for name in sorted(SOLVERS, key=lambda name: _last_seconds(_cache(workload, name, quick))):
        if spec.kind not in SOLVERS[name].kinds.split() or (only and name not in only):
            continue
        cap = min(spec.cap / (6 if quick else 1), 1.2 * best + 2)
        if name == "nysadmm" or (name == "LIBSVM" and spec.target == 1.5):
            cap = 600 if name == "nysadmm" else spec.cap  # LIBSVM has a target of its own
        outcome = _time(workload, name, quick, cap, best)
        print(f"{workload}: {name}, {outcome.status}, {outcome.seconds:.3g} s", flush=True)
        if outcome.status == "certified" and name != "nysadmm":
            best = min(best, outcome.seconds)
        if outcome.status != "unsuited":
            outcomes[name] = outcome
    return outcomes
