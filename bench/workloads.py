"""Every workload by name. `WORKLOADS[name].problem()` poses one, for `bench.solvers.ours`."""

from bench.everyday.sweep import CLASSES, SWEEP
from bench.everyday.workloads import EVERYDAY
from bench.further.workloads import FURTHER
from bench.headline import HEADLINE
from bench.problem import GAP, Problem

__all__ = ["GAP", "SUITES", "WORKLOADS", "Problem"]

SUITES = {"headline": HEADLINE, "everyday": EVERYDAY, "further": FURTHER}
WORKLOADS = HEADLINE | EVERYDAY | FURTHER | SWEEP | CLASSES
