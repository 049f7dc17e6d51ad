"""Tables from the results, and their places in the docs."""

import re
import statistics
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from bench.race import Outcome
from bench.solvers import OURS, family
from bench.workloads import SUITES, WORKLOADS

Races = dict[str, dict[str, Outcome]]

_BOUNDS = {  # by our status and the peer's
    ("certified", "certified"): "",
    ("certified", "cut"): "more than ",
    ("cut", "certified"): "less than ",
}


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def duration(seconds: float) -> str:
    return f"{figure(seconds)} s" if seconds >= 0.9995 else f"{figure(1000 * seconds)} ms"


def cell(outcome: Outcome) -> str:
    if outcome.status == "cut":
        return f"more than {duration(outcome.seconds)}"
    return duration(outcome.seconds) if outcome.status == "certified" else outcome.status


def _with_memory(outcome: Outcome) -> str:
    known = outcome.status == "certified"
    return cell(outcome) + (f", {max(outcome.megabytes, 0):,.0f} MB" if known else "")


class Standing(NamedTuple):
    """Ours against the fastest peer."""

    peers: dict[str, Outcome]  # each at its best setting, the fastest first
    ratio: float | None = None
    bound: str = ""  # "more than " or "less than ", if one of the two was cut off

    @property
    def text(self) -> str:
        if self.ratio is None:
            return ""
        return f"{self.bound}**{self.ratio:.{2 if self.ratio < 2 else 1}f}×**"

    def listed(self, as_cell: Callable[[Outcome], str] = cell) -> list[str]:
        return [f"{peer} {as_cell(outcome)}" for peer, outcome in self.peers.items()] or [""]


def standing(outcomes: dict[str, Outcome]) -> Standing:
    rank, ours, peers = {"certified": 0, "cut": 1}, outcomes[OURS], {}
    for name in sorted(
        outcomes, key=lambda k: (rank.get(outcomes[k].status, 2), outcomes[k].seconds)
    ):
        if name != OURS:
            peers.setdefault(family(name), outcomes[name])
    best = next(iter(peers.values()), Outcome("absent"))
    bound = _BOUNDS.get((ours.status, best.status))
    return Standing(peers) if bound is None else Standing(peers, best.seconds / ours.seconds, bound)


def _target(target: float | None, ours: Outcome, result: Standing) -> str:
    if not target:
        return ""
    if result.ratio is not None and result.ratio < target:
        return f"{target:g}× ({'undecided' if result.bound == 'more than ' else 'missed'})"
    return f"{target:g}×" + " (missed)" * (ours.status != "certified")


def _row(name: str, outcomes: dict[str, Outcome]) -> list[str]:
    spec, ours, result = WORKLOADS[name], outcomes[OURS], standing(outcomes)
    fastest, others = result.listed(_with_memory)[0], result.listed()[1:]
    cells = _with_memory(ours), fastest, result.text, _target(spec.target, ours, result)
    return [f"`{name}`", spec.title, *cells, "; ".join(others)]


def race_table(races: Races) -> str:
    header = ["Workload", "Problem", "nysadmm", "Fastest peer", "Ratio", "Target", "Other peers"]
    return table(header, (_row(name, outcomes) for name, outcomes in races.items()))


class Overall(NamedTuple):
    """Of the races that have a ratio."""

    mean: float
    wins: int
    bounds: int
    worst: str  # the workload, and its ratio


def overall(races: Races) -> Overall | None:
    results = {name: standing(outcomes) for name, outcomes in races.items()}
    if not (ratios := {name: result.ratio for name, result in results.items() if result.ratio}):
        return None
    worst = min(ratios, key=ratios.get)
    return Overall(
        statistics.geometric_mean(ratios.values()),
        sum(ratio > 1 and results[name].bound != "less than " for name, ratio in ratios.items()),
        sum(bool(result.bound) for result in results.values()),
        f"`{worst}`, {results[worst].text}",
    )


def summary(races: Races) -> str:
    sentences = []
    if found := overall(races):
        sentences.append(
            f"Geometric mean: **{found.mean:.2f}×**. Wins: {found.wins} of {len(races)}. "
            f"Worst case: {found.worst}."
        )
    if found and found.bounds:
        sentences.append(
            f"Ratios that enter the mean as bounds, from a run cut off: {found.bounds}."
        )
    if unrated := [f"`{name}`" for name in races if standing(races[name]).ratio is None]:
        sentences.append(f"Without a ratio, and so not in the mean: {', '.join(unrated)}.")
    return " ".join(sentences)


def race_tables(races: Races) -> dict[str, str]:
    parts: dict[str, Races] = {}
    for name, outcomes in races.items():
        suite = next((suite for suite in SUITES if name in SUITES[suite]), "synthetic")
        parts.setdefault(suite, {})[name] = outcomes
    headline, tables = parts.pop("headline", {}), {}
    for title, kernel in (("linear", False), ("svm", True)):
        if part := {k: v for k, v in headline.items() if WORKLOADS[k].has_kernel == kernel}:
            tables[title] = race_table(part)
    if headline:
        tables["headline"] = summary(headline)
    return tables | {k: f"{race_table(part)}\n\n{summary(part)}" for k, part in parts.items()}


def rewrite(root: Path, tables: dict[str, str]) -> None:
    """Replace what stands between `<!-- bench NAME -->` and `<!-- end -->`."""

    def replacement(found: re.Match[str]) -> str:
        name = found[1]
        return (
            f"<!-- bench {name} -->\n{tables[name]}\n<!-- end -->" if name in tables else found[0]
        )

    for page in (root / "README.md", *root.glob("docs/*.md")):
        pattern = r"<!-- bench (\S+) -->.*?<!-- end -->"
        page.write_text(re.sub(pattern, replacement, page.read_text(), flags=re.DOTALL))
