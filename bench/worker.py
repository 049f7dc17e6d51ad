"""A solver in a process of its own, so that it can be cut off. Lines of JSON go in and out."""

import json
import os
import sys
import warnings
from collections.abc import Iterator
from typing import Any

from bench import measure
from bench.solvers import SOLVERS
from bench.workloads import WORKLOADS


class Session:
    """Each public method is a request, and yields the replies."""

    def load(self, workload: str, name: str, quick: bool) -> Iterator[str]:
        self._solver, self._posed = SOLVERS[name], WORKLOADS[workload].problem(quick)
        try:
            sample = self._solver.arrange(self._posed.sample())
            self._solver.solve(sample, self._solver.loosest and 1e-4)
        except ImportError:
            yield "absent"
            return
        self._arranged = self._solver.arrange(self._posed)
        yield "ready"

    def run(self, tol: float | None, scored: bool, rough: bool, changes: dict) -> Iterator[Any]:
        run = measure.once(lambda: self._solver.solve(self._arranged, tol, **changes), rough)
        yield run.seconds, run.megabytes
        yield self._posed.score(run.value) if scored else float("nan")

    def unload(self) -> Iterator[str]:
        self._posed = self._arranged = None
        yield "idle"


def main() -> None:
    replies = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # some peers print
    warnings.simplefilter("ignore")
    os.environ["PYTHONWARNINGS"] = "ignore"  # for the processes that a peer starts
    session = Session()
    for line in sys.stdin:
        request, *arguments = json.loads(line)
        for reply in getattr(session, request)(*arguments):
            print(json.dumps(reply), file=replies)


if __name__ == "__main__":
    main()
