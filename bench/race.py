"""Timing every solver on a workload, each at the loosest tolerance that passes the check."""

import json
import math
import statistics
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bench.datasets import CACHE
from bench.judge import Judge
from bench.processes import Ended, Pool, Worker
from bench.solvers import OURS, SOLVERS, family
from bench.workloads import GAP, SUITES, WORKLOADS

TOLERANCES = CACHE / "tolerances"
_LONGEST_OF_OURS = 600.0  # seconds
_PAST_TARGET = 1.1  # a peer may run this many times as long as it takes to decide the target
_TIGHTEST = 1e-17
_LONG = 20.0  # seconds; a longer run is timed once


@dataclass
class Outcome:
    status: str  # certified, cut, uncertified, unchecked, failed or absent
    seconds: float = math.inf  # the cap, if it was cut
    megabytes: float = math.nan
    tol: float | None = None
    curve: list[tuple[float, float]] = field(default_factory=list)  # seconds and error
    score: float = math.nan


@dataclass(frozen=True)
class Rules:
    quick: bool = False
    only: Sequence[str] | None = None  # solvers, or their families
    fastest: bool = False  # of the peers, only the one that led last time
    cap: float | None = None  # in place of the workload's
    repeat: bool = True


def _remembered(path: Path, otherwise: Any) -> Any:
    return json.loads(path.read_text()) if path.exists() else otherwise


def _remember(path: Path, value: Any) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(value))


class Race:
    def __init__(self, workload: str, rules: Rules, pool: Pool) -> None:
        self._workload, self._rules, self._pool = workload, rules, pool
        self._spec, self._headline = WORKLOADS[workload], workload in SUITES["headline"]
        p = self._spec.problem(rules.quick)  # also fills the cache of data
        self._by_objective, self._at_defaults = p.by_objective, p.peers_at_defaults
        self._standings = _remembered(self._cache("standings"), {})
        self._peers = sorted(
            (name for name, solver in SOLVERS.items() if name != OURS and solver.takes(p)),
            key=lambda name: (
                self._standings.get(name, math.inf),
                family(name) != self._spec.favourite,
            ),
        )
        self.cap = rules.cap or self._spec.cap / (6 if rules.quick else 1)
        self.cap_of_ours = rules.cap or (_LONGEST_OF_OURS if self._headline else self.cap)
        self.judge = Judge(p)
        if not self.judge.ready:
            self._find_reference()

    def _cache(self, name: str) -> Path:
        return TOLERANCES / f"{self._workload}-{name}{'-quick' * self._rules.quick}.json"

    def _entered(self, name: str) -> bool:
        return not self._rules.only or bool({name, family(name)} & set(self._rules.only))

    def _find_reference(self) -> None:
        """Tight runs of ours and of a peer, so that the best objective rests on neither alone."""
        peers = sorted(self._peers, key=lambda name: not self._entered(name))
        for name in (OURS, *peers[:2]):
            loosest = SOLVERS[name].loosest
            tight = loosest and loosest / (100 if name == OURS else 10**4)
            cap = self.cap if self.judge.ready or name == OURS else 3 * self.cap
            with (
                suppress(Ended),
                self._pool.loaded(self._workload, name, self._rules.quick) as worker,
            ):
                self.judge.record(worker.run(tight, cap, rough=True).score)
            if name != OURS and self.judge.ready:
                return

    def _first_tolerance(self, name: str) -> float | None:
        loosest = SOLVERS[name].loosest
        if name == OURS or self._headline:
            return loosest
        if self._at_defaults or loosest is None:
            return None
        return min(10**4 * loosest, 0.1)  # an objective is reached long before a gap

    def _try(self, worker: Worker, outcome: Outcome, tol: float | None, cap: float) -> bool:
        run = worker.run(tol, cap, rough=not self._headline)
        outcome.curve.append((run.seconds, self.judge.error(run.score)))
        if passed := self.judge.passes(run.score) or (self._at_defaults and tol is None):
            outcome.status, outcome.tol = "certified", tol
            outcome.seconds, outcome.megabytes, outcome.score = run
        return passed

    def _search(self, worker: Worker, name: str, outcome: Outcome, cap: float, new: bool) -> None:
        """Tighten by decades until the answer passes, then try half a decade looser."""
        errors = []
        while not self._try(worker, outcome, outcome.tol, cap):
            errors.append(outcome.curve[-1][1])
            if outcome.tol is None or outcome.tol < 10 * _TIGHTEST:
                return
            # Ours has one try at an everyday fit, since it is raced at its defaults.
            if not self._headline and name == OURS:
                return
            if not self._headline and _levelled(name, outcome.tol, errors):
                outcome.tol *= 100  # or each race would start tighter than the last
                return
            outcome.tol /= 10
        ceiling = 0.1 if self._headline else 1
        refine = name != OURS and outcome.tol is not None and (new or errors)
        while refine and outcome.tol < ceiling:
            refine = self._try(worker, outcome, outcome.tol * 10**0.5, 2 * cap) and not errors

    def _confirm(self, worker: Worker, outcome: Outcome, cap: float, best: float) -> None:
        """Time a contender again. The search's runs are rough, except in the headline suite."""
        contending = max(1.2 * best, 1) if self._headline else 2 * best + 0.02
        if outcome.seconds >= min(contending, _LONG):
            return
        if self._rules.repeat and not self._rules.quick:
            again = [worker.run(outcome.tol, 3 * cap, scored=False).seconds for _ in range(2)]
            outcome.seconds = statistics.median([outcome.seconds, *again])
        elif outcome.seconds < 1 and not self._headline:
            outcome.seconds = worker.run(outcome.tol, 3 * cap, scored=False).seconds

    def _time(self, name: str, cap: float, best: float) -> Outcome:
        cache, first = self._cache(name), (self._first_tolerance(name), [])
        tol, curve = first if name == OURS else _remembered(cache, first)
        outcome = Outcome("uncertified", tol=tol, curve=curve if self._headline else [])
        try:
            with self._pool.loaded(self._workload, name, self._rules.quick) as worker:
                self._search(worker, name, outcome, cap, new=(tol, curve) == first)
                self._confirm(worker, outcome, cap, best)
                plotted = self._headline and not self._rules.fastest
                if name == OURS and plotted and outcome.seconds < _LONG / 2:
                    outcome.curve += [worker.run(tol, cap)[::2] for tol in (1e-1, 1e-2, 1e-8)]
        except Ended as ended:
            if outcome.status != "certified":
                outcome.status, outcome.seconds = ended.args[0], cap
        if outcome.status == "uncertified" and not self.judge.ready:
            outcome.status = "unchecked"
        latest = {f"{error:.2e}": (seconds, error) for seconds, error in outcome.curve}
        outcome.curve = list(latest.values())
        _remember(cache, [outcome.tol, outcome.curve])
        return outcome

    def _cap_for(self, name: str, best: float, ours: Outcome | None) -> float:
        """A peer is cut off at the workload's cap, or once it is well behind the fastest peer."""
        if name == OURS:
            return self.cap_of_ours
        cap = self.cap
        if ours and ours.status == "certified" and not (self._rules.cap or self._rules.quick):
            cap = max(cap, _PAST_TARGET * (self._spec.target or 0) * ours.seconds)
        if name == "LIBSVM" and self._workload in ("svm-1", "svm-10"):  # it has a target of its own
            return self._rules.cap or self._spec.cap
        return min(cap, 1.2 * best + 2, math.inf if self._headline else 2 * best + 0.2)

    def run(self) -> dict[str, Outcome]:
        peers = [name for name in self._peers if self._entered(name) and self.judge.ready]
        waiting = [OURS] * self._entered(OURS) + (peers[:1] if self._rules.fastest else peers)
        outcomes: dict[str, Outcome] = {}
        while waiting:
            name = waiting.pop(0)
            rivals = [o for peer, o in outcomes.items() if peer != OURS and name != OURS]
            best = min((o.seconds for o in rivals if o.status == "certified"), default=math.inf)
            cap = self._cap_for(name, best, outcomes.get(OURS))
            outcome = outcomes[name] = self._time(name, cap, best)
            print(f"{self._workload}: {name}, {_progress(outcome)}", flush=True)
            # A lower objective can unseat answers that had passed, and with them the caps they set.
            if self._by_objective and any(map(self._unseated, outcomes.values())):
                again = [k for k, o in outcomes.items() if self._unseated(o) or o.status == "cut"]
                waiting += again
                outcomes = {k: o for k, o in outcomes.items() if k not in again}
        for name, outcome in outcomes.items():
            self._standings[name] = outcome.seconds if outcome.status == "certified" else math.inf
        _remember(self._cache("standings"), self._standings)
        return outcomes

    def _unseated(self, outcome: Outcome) -> bool:
        return outcome.status == "certified" and not self.judge.passes(outcome.score)


def _levelled(name: str, tol: float, errors: list[float]) -> bool:
    """Whether a peer has converged elsewhere, as a penalised intercept makes it."""
    tight = tol < SOLVERS[name].loosest / 500
    return tight and len(errors) > 2 and not errors[-1] < 0.99 * errors[-3]


def _progress(outcome: Outcome) -> str:
    passing = [error for _, error in outcome.curve if error <= GAP]
    errors = passing or [error for _, error in outcome.curve]
    reached = f", error {errors[-1]:.0e}" if errors else ""
    return f"{outcome.status}, {outcome.seconds:.3g} s{reached}"
