"""One solver on one workload, in a process of its own: a tolerance in, a line of JSON out."""

import json
import os
import sys
import warnings

from bench import measure
from bench.solvers import SOLVERS
from bench.workloads import WORKLOADS


def main(workload: str, name: str, mode: str) -> None:
    replies = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # some peers print
    warnings.simplefilter("ignore")
    solver, problem = SOLVERS[name], WORKLOADS[workload].problem(mode == "quick")
    if not solver.suits(problem):
        print(json.dumps("unsuited"), file=replies)
        return
    try:
        solver.solve(solver.arrange(problem.sample()), 1e-4)
    except ImportError:
        print(json.dumps("absent"), file=replies)
        return
    problem = solver.arrange(problem)
    print(json.dumps("ready"), file=replies)
    for line in sys.stdin:
        run = measure.once(lambda tol=float(line): solver.solve(problem, tol))
        print(json.dumps([run.seconds, run.megabytes]), file=replies)
        print(json.dumps(problem.gap(run.value)), file=replies)


if __name__ == "__main__":
    main(*sys.argv[1:])
