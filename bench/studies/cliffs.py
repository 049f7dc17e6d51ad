"""A search for problems on which scikit-learn is much faster, and the cost of many classes."""

import math
from contextlib import closing
from itertools import pairwise

from bench import report
from bench.everyday.sweep import CLASS_COUNTS, CLASSES, SWEEP
from bench.processes import Pool
from bench.race import Outcome, Race, Rules
from bench.solvers import OURS

_SHOWN = 10
_RIDGE = ("Ridge:sparse_cg", "Ridge:lsqr", "Ridge:cholesky")
_SMOOTH = ("newton-cg", "lbfgs", "newton-cholesky")
_OTHERS = ("scikit-learn", "scikit-learn Gram", "LARS", "LIBLINEAR:10", "SAGA")


def _ratio(outcomes: dict[str, Outcome]) -> float:
    """Where there is none, our failure sorts first and the peers' last."""
    return report.standing(outcomes).ratio or (
        math.inf if outcomes[OURS].status == "certified" else 0
    )


def _growth(races: report.Races) -> str:
    """The exponent is 1 where time is proportional to the classes."""
    rows = []
    for before, name in pairwise([None, *CLASSES]):
        ours, result, exponent = races[name][OURS], report.standing(races[name]), ""
        if before and ours.status == races[before][OURS].status == "certified":
            classes = CLASS_COUNTS[name] / CLASS_COUNTS[before]
            exponent = f"{math.log(ours.seconds / races[before][OURS].seconds, classes):.1f}"
        peer = next((f"{k} {report.cell(outcome)}" for k, outcome in result.peers.items()), "")
        rows.append([CLASS_COUNTS[name], report.cell(ours), exponent, peer, result.text])
    return report.table(["Classes", "nysadmm", "Exponent", "scikit-learn", "Ratio"], rows)


def sweep(quick: bool) -> str:
    races = {}
    with closing(Pool()) as pool:
        for name, spec in (SWEEP | CLASSES).items():
            peers = _OTHERS if spec.l1_ratio else (*_RIDGE, *_SMOOTH, "LIBLINEAR:10")
            races[name] = Race(name, Rules(quick, (OURS, *peers), repeat=False), pool).run()
    worst = sorted(races, key=lambda name: _ratio(races[name]))[:_SHOWN]
    listed = report.race_table({name: races[name] for name in worst})
    return "\n\n".join([listed, report.summary(races), _growth(races)])
