"""Whether the defaults choose well: each against a forced choice of `Options`."""

import statistics
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import Any

from bench.datasets import MissingData
from bench.processes import Ended, Pool
from bench.race import Race, Rules
from bench.report import duration, table
from bench.solvers import OURS
from bench.studies.engine import SWITCHES
from bench.workloads import GAP, SUITES

_FORCED = [*({name: False} for name in (*SWITCHES, "exact")), {"rank": 0}, {"rank": 50}]
_ALLOWED = 1.5  # times by which a forced choice may beat the default
_NOISE = 1.2  # times; a forced run that is not this much faster is cut off
_AIM = 3  # times plain CG
_SHORT = 3.0  # seconds; a longer run is timed once


class _Trials:
    """Runs of ours on one workload, in a worker, since `time_limit` bounds each solve of many."""

    def __init__(self, workload: str, rules: Rules, pool: Pool) -> None:
        self._workload, self._quick, self._pool = workload, rules.quick, pool
        race = Race(workload, rules, pool)
        self._judge, self.cap = race.judge, race.cap_of_ours

    def each(self, choices: Iterable[dict[str, Any]], limit: float) -> Iterator[tuple[dict, float]]:
        """The choices that pass the check within the limit and beat all before them."""
        waiting = list(choices)
        while waiting:
            try:
                with self._pool.loaded(self._workload, OURS, self._quick) as worker:
                    while waiting:
                        changes = waiting[0] | {"time_limit": limit}
                        run = worker.run(GAP, limit, **changes)
                        times = [run.seconds]
                        if passed := run.seconds < limit and self._judge.passes(run.score):
                            for _ in range(2 * (run.seconds < _SHORT and not self._quick)):
                                times.append(worker.run(GAP, limit, False, **changes).seconds)
                        choice = waiting.pop(0)
                        if passed and statistics.median(times) < limit:
                            yield choice, (limit := statistics.median(times))
            except Ended as ended:
                choice = waiting.pop(0)
                if ended.args[0] != "cut":
                    print(f"{self._workload}: {choice} {ended.args[0]}", flush=True)

    def seconds(self, changes: dict[str, Any], limit: float) -> float | None:
        return min((seconds for _, seconds in self.each([changes], limit)), default=None)


def _trials(names: Iterable[str], rules: Rules) -> Iterator[tuple[str, _Trials, float | None]]:
    """Each workload whose data are there, with the default's time."""
    with closing(Pool()) as pool:
        for name in names:
            try:
                trials = _Trials(name, rules, pool)
            except MissingData as missing:
                print(f"{name}: skipped. {missing}")
            else:
                yield name, trials, trials.seconds({}, trials.cap)


def _time(seconds: float | None, limit: float) -> str:
    return duration(seconds) if seconds else f"no pass in {duration(limit)}"


def _best_choice(trials: _Trials, default: float) -> tuple[dict, float, float] | None:
    """With its time and the default's. The best of many noisy runs is lucky, so a choice that
    seems to win is timed again beside the default.
    """
    if not (winners := list(trials.each(_FORCED, default / _NOISE))):
        return None
    choice, again = winners[-1][0], trials.seconds({}, 3 * default) or default
    seconds = trials.seconds(choice, again / _NOISE)
    return (choice, seconds, again) if seconds else None


def forced_choices(quick: bool, names: Iterable[str] = (), cap: float | None = None) -> str:
    names = names or [name for suite in SUITES.values() for name in suite]
    rows, count, beaten = [], 0, 0
    for name, trials, default in _trials(names, Rules(quick, cap=cap)):
        count, row = count + 1, [f"`{name}`", _time(default, trials.cap), "", "", ""]
        if default and (best := _best_choice(trials, default)):
            (choice, seconds, again), beaten = best, beaten + 1
            ratio = f"{again / seconds:.2f}"
            ratio += f" **(over {_ALLOWED})**" * (again / seconds > _ALLOWED)
            forced = (f"`{k}={v}`" for k, v in choice.items())
            row[1:] = duration(again), *forced, duration(seconds), ratio
        print(*row, sep="; ", flush=True)
        rows += [row] * bool(row[-1] or not default)
    verdict = f"Of {count} workloads, {beaten} have a choice that is {_NOISE} times as fast."
    header = ["Workload", "Defaults", "Best forced choice", "Its time", "Ratio"]
    return f"{table(header, rows)}\n\n{verdict}" if rows else verdict


def against_plain_cg(quick: bool, names: Iterable[str] = (), cap: float | None = None) -> str:
    names, rows = names or ("ridge-like", "logit-mice", "multi-fashion"), []
    for name, trials, default in _trials(names, Rules(quick, cap=cap)):
        limit = 4 * _AIM * default if default else trials.cap
        plain, ratio, missed = trials.seconds({"rank": 0}, limit), "", True
        if default:
            times = (plain or limit) / default
            ratio, missed = "more than " * (not plain) + f"{times:.2f}", times < _AIM
        cells = _time(default, trials.cap), _time(plain, limit), ratio
        rows.append([f"`{name}`", *cells, f"{_AIM}" + " (missed)" * missed])
    return table(["Workload", "Defaults", "Plain CG, `rank=0`", "Ratio", "Aim"], rows)
