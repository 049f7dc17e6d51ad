"""Tables and plots from the results, and their places in the docs."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from bench.race import Outcome
from bench.solvers import SOLVERS
from bench.workloads import GAP, WORKLOADS

Races = dict[str, dict[str, Outcome]]


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def duration(seconds: float) -> str:
    return f"{figure(seconds)} s" if seconds >= 1 else f"{figure(1000 * seconds)} ms"


def _cell(outcome: Outcome) -> str:
    if outcome.status == "cut":
        return f"more than {duration(outcome.seconds)}"
    return duration(outcome.seconds) if outcome.status == "certified" else outcome.status


def _with_memory(outcome: Outcome) -> str:
    known = outcome.status == "certified"
    return _cell(outcome) + (f", {max(outcome.megabytes, 0):,.0f} MB" if known else "")


def _row(name: str, outcomes: dict[str, Outcome]) -> list[str]:
    spec, ours = WORKLOADS[name], outcomes["nysadmm"]
    peers = {peer: outcome for peer, outcome in outcomes.items() if peer != "nysadmm"}
    rank = {"certified": 0, "cut": 1}
    order = sorted(peers, key=lambda peer: (rank.get(peers[peer].status, 2), peers[peer].seconds))
    fastest, ratio, target = "", "", f"{spec.target:g}×" if spec.target else ""
    if order and peers[order[0]].status in rank and ours.status == "certified":
        best = peers[order[0]]
        fastest, times = f"{order.pop(0)} {_with_memory(best)}", best.seconds / ours.seconds
        ratio = f"{'more than ' * (best.status == 'cut')}**{times:.{2 if times < 2 else 1}f}×**"
        target += " (missed)" * (times < (spec.target or 0) and best.status != "cut")
    others = "; ".join(f"{peer} {_cell(peers[peer])}" for peer in order)
    problem = f"{spec.kind}, {spec.about}, {spec.strength:g}"
    return [f"`{name}`", problem, _with_memory(ours), fastest, ratio, target, others]


def race_tables(races: Races) -> dict[str, str]:
    header = ["Workload", "Problem", "nysadmm", "Fastest peer", "Ratio", "Target", "Other peers"]
    rows: dict[str, list[list[str]]] = {}
    for name, outcomes in races.items():
        family = "svm" if WORKLOADS[name].kind in ("svm", "svr") else "linear"
        rows.setdefault(family, []).append(_row(name, outcomes))
    return {family: table(header, lines) for family, lines in rows.items()}


def plot(races: Races, path: Path) -> None:
    """Each marker is a separate run, at another tolerance."""
    from matplotlib.figure import Figure

    shown = ("text-large", "path-wide", "path-tall", "logistic-rf", "svm-c100", "svr")
    canvas, handles = Figure(figsize=(11, 6.4), layout="constrained"), {}
    for ax, name in zip(canvas.subplots(2, 3).flat, shown, strict=True):
        for solver, outcome in races.get(name, {}).items():
            points = sorted(((max(gap, 1e-10), t) for t, gap in outcome.curve), reverse=True)
            color = "black" if solver == "nysadmm" else f"C{list(SOLVERS).index(solver) - 1}"
            if points:
                gaps, times = zip(*points, strict=True)
                (handles[solver],) = ax.loglog(times, gaps, "o-", color=color, markersize=4)
        ax.axhline(GAP, color="gray", linestyle=":")
        ax.set(title=name, xlabel="seconds", ylabel="relative gap")
        ax.tick_params(axis="x", which="minor", labelbottom=False)
    canvas.legend(handles.values(), handles, loc="outside lower center", ncols=6, frameon=False)
    canvas.savefig(path, dpi=90)


def rewrite(docs: Path, tables: dict[str, str]) -> None:
    """Replace what stands between `<!-- bench NAME -->` and `<!-- end -->`."""

    def replacement(found: re.Match[str]) -> str:
        name = found[1]
        return (
            f"<!-- bench {name} -->\n{tables[name]}\n<!-- end -->" if name in tables else found[0]
        )

    for page in docs.glob("*.md"):
        pattern = r"<!-- bench (\S+) -->.*?<!-- end -->"
        page.write_text(re.sub(pattern, replacement, page.read_text(), flags=re.DOTALL))
