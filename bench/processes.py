"""Starting workers, cutting them off, and keeping them for the next workload."""

import json
import queue
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from bench.solvers import SOLVERS, family
from bench.workloads import SUITES, WORKLOADS

ROOT = Path(__file__).parent.parent
_SLACK = 1.0  # seconds that a worker spends around a run


class Ended(Exception):
    """A worker gave no answer. The argument is the status."""


class Run(NamedTuple):
    seconds: float
    megabytes: float
    score: float


class Worker:
    def __init__(self, environment: str | None) -> None:
        python = ROOT / environment / "bin/python" if environment else Path(sys.executable)
        if not python.exists():
            raise Ended("absent")
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
        self._process = psutil.Popen([python, "-m", "bench.worker"], cwd=ROOT, **pipes)
        self._replies: queue.Queue[str] = queue.Queue()
        threading.Thread(target=self._listen, daemon=True).start()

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

    def ask(self, *request: Any, timeout: float | None = None) -> Any:
        print(json.dumps(request), file=self._process.stdin)
        return self._reply(timeout)

    def run(
        self,
        tol: float | None,
        cap: float,
        scored: bool = True,
        rough: bool = False,
        **changes: Any,
    ) -> Run:
        """`changes` go to our `Options`."""
        return Run(
            *self.ask("run", tol, scored, rough, changes, timeout=cap + _SLACK), self._reply()
        )

    def close(self) -> None:
        if self._process.poll() is None:
            for process in (*self._process.children(recursive=True), self._process):
                with suppress(psutil.NoSuchProcess):
                    process.kill()
        self._process.wait()


class Pool:
    """Idle workers, whose imports and compiled code serve again."""

    def __init__(self) -> None:
        self._idle: dict[str, Worker] = {}

    @contextmanager
    def loaded(self, workload: str, name: str, quick: bool) -> Iterator[Worker]:
        # Memory that a process has held would distort the headline's figures, and caches are large.
        lasting = workload not in SUITES["headline"] and not WORKLOADS[workload].has_kernel
        worker = self._idle.pop(family(name), None) if lasting else None
        worker = worker or Worker(SOLVERS[name].environment)
        try:
            if (state := worker.ask("load", workload, name, quick)) != "ready":
                raise Ended(state)
            yield worker
            if lasting:
                worker.ask("unload")
                self._idle[family(name)], worker = worker, None
        finally:
            if worker:
                worker.close()

    def close(self) -> None:
        while self._idle:
            self._idle.popitem()[1].close()
