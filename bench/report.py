"""Tables from the results, and their places in the docs."""

import re
import statistics
from collections.abc import Iterable, Sequence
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


def is_win(result: Standing) -> bool:
    return (result.ratio or 0) > 1 and result.bound != "less than "


def _target(target: float | None, ours: Outcome, result: Standing) -> str:
    if not target:
        return ""
    if result.ratio is not None and result.ratio < target:
        return f"{target:g}× ({'undecided' if result.bound == 'more than ' else 'missed'})"
    return f"{target:g}×" + " (missed)" * (ours.status != "certified")


def _row(name: str, outcomes: dict[str, Outcome]) -> list[str]:
    spec, ours, result = WORKLOADS[name], outcomes[OURS], standing(outcomes)
    fastest = [f"{peer} {_with_memory(outcome)}" for peer, outcome in result.peers.items()][:1]
    others = [f"{peer} {cell(outcome)}" for peer, outcome in result.peers.items()][1:]
    cells = _with_memory(ours), "".join(fastest), result.text, _target(spec.target, ours, result)
    return [f"`{name}`", spec.title, *cells, "; ".join(others)]


def race_table(races: Races) -> str:
    header = ["Workload", "Problem", "nysadmm", "Fastest peer", "Ratio", "Target", "Other peers"]
    return table(header, (_row(name, outcomes) for name, outcomes in races.items()))


def summary(races: Races) -> str:
    results = {name: standing(outcomes) for name, outcomes in races.items()}
    rated = {name: result for name, result in results.items() if result.ratio is not None}
    sentences = []
    if rated:
        mean = statistics.geometric_mean(result.ratio for result in rated.values())
        wins = sum(map(is_win, rated.values()))
        worst = min(rated, key=lambda name: rated[name].ratio)
        sentences.append(
            f"Geometric mean: **{mean:.2f}×**. Wins: {wins} of {len(races)}. "
            f"Worst case: `{worst}`, {rated[worst].text}."
        )
    if bounded := sum(bool(result.bound) for result in rated.values()):
        sentences.append(f"Ratios that enter the mean as bounds, from a run cut off: {bounded}.")
    if unrated := [f"`{name}`" for name in races if name not in rated]:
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
