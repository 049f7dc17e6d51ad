"""The README's two tables, and the plot of the workloads that it leads with."""

from pathlib import Path

from bench.report import Races, cell, duration, overall, standing, table
from bench.solvers import OURS, SOLVERS
from bench.workloads import GAP, SUITES

PLOTTED = {
    "rf-easy": "Lasso, 10,000×8,000 random features",
    "wide-hard": "Lasso, 200×10,000 mass spectra",
    "text-hard": "Lasso, sparse word counts",
    "path-tall": "Lasso path, 60,000×784 pixels",
    "logistic-rf": "l1-logistic, 10,000×8,000 random features",
    "svm-1": "SVM, 15,000 images",
}
_LISTED = PLOTTED | {
    "logit-mice": "Logistic, 1,814×10,346 genotypes",
    "logit-l1-news": "l1-logistic, 20 Newsgroups",
    "multi-usps": "Multinomial, postal digits",
    "cv-cover": "`LassoCV`, forest cover",
    "svc-isolet": "`SVC`, 26 spoken letters",
    "linsvm-cover": "Linear SVM, forest cover",
    "targets-usps": "Lasso, 128 targets",
    "cox-path-mice": "Cox path, genotypes",
    "group-path-mice": "Group-lasso path, genotypes",
}
_SUITES = {
    "headline": "Headline: to a gap of 1e-4",
    "everyday": "Everyday: real tables, default settings",
    "further": "Further: constraints and more families",
}
_NARROWEST = 6  # times: a shorter time axis would crowd its labels, and magnify the noise
_COLOURS = 10  # in matplotlib's cycle


def tables(races: Races) -> dict[str, str]:
    lead, suites = [], []
    for name in filter(races.__contains__, _LISTED):
        result = standing(races[name])
        lead.append([_LISTED[name], cell(races[name][OURS]), result.listed()[0], result.text])
    for suite, title in _SUITES.items():
        part = {name: races[name] for name in SUITES[suite] if name in races}
        if found := overall(part):
            wins = f"{found.wins} of {len(part)}"
            suites.append([title, wins, f"{found.mean:.1f}×", found.bounds, found.worst])
    header = ["Suite", "Wins", "Geometric mean", "Cut off", "Worst case"]
    return {
        "lead": table(["Problem", "nysadmm", "Fastest peer", "Ratio"], lead),
        "suites": table(header, suites),
    }


def plot(races: Races, path: Path) -> None:
    """Each marker is a separate run, at another tolerance."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator, NullLocator

    canvas, handles = Figure(figsize=(11, 6.4), layout="constrained"), {}
    for ax, (name, title) in zip(canvas.subplots(2, 3).flat, PLOTTED.items(), strict=True):
        for solver, outcome in races.get(name, {}).items():
            points = sorted(((max(gap, 1e-10), t) for t, gap in outcome.curve), reverse=True)
            place = list(SOLVERS).index(solver) - 1
            color = "black" if solver == OURS else f"C{place}"
            marker = "o-" if place < _COLOURS else "s--"
            if points:
                gaps, times = zip(*points, strict=True)
                (handles[solver],) = ax.loglog(times, gaps, marker, color=color, markersize=4)
        ax.axhline(GAP, color="gray", linestyle=":")
        ax.set_title(title, fontsize=10)
        ax.set_ylabel("relative gap")
        low, high = ax.get_xlim()
        room = max(_NARROWEST * low / high, 1) ** 0.5
        ax.set_xlim(low / room, high * room)
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 30 * low else (1,)))
        ax.xaxis.set_major_formatter(lambda seconds, _: duration(seconds))
        ax.xaxis.set_minor_locator(NullLocator())
    canvas.legend(handles.values(), handles, loc="outside lower center", ncols=6, frameon=False)
    canvas.savefig(path, dpi=90)
