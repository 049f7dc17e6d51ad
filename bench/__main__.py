"""Race nysadmm against its peers, and run the studies."""

import argparse
import json
import os
import shutil
from contextlib import closing
from dataclasses import asdict
from fnmatch import fnmatchcase
from typing import Any

from bench import front, report
from bench.datasets import CACHE, MissingData
from bench.judge import OBJECTIVES
from bench.processes import ROOT, Pool
from bench.race import TOLERANCES, Outcome, Race, Rules
from bench.solvers import OURS, SOLVERS, family
from bench.studies import ON_WORKLOADS, OPT_IN, STUDIES
from bench.workloads import SUITES, WORKLOADS

_RECORDED = [*(name for suite in SUITES.values() for name in suite), *STUDIES]


def _expand(patterns: list[str], known: list[str]) -> list[str]:
    """Each pattern is a suite, a name, a glob, or else a prefix."""
    names: list[str] = []
    for pattern in patterns:
        found = list(SUITES.get(pattern, ())) or [k for k in known if fnmatchcase(k, pattern)]
        found = found or [k for k in known if k.startswith(pattern)]
        if not (found := [k for k in found if k not in OPT_IN or k == pattern]):
            raise LookupError(f"no name matches {pattern}")
        names += found
    return list(dict.fromkeys(names))


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m bench", description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", help=f"names, prefixes or globs: {', '.join([*SUITES, *_RECORDED])}")
    add("--quick", action="store_true", help="smaller problems, one run each")
    add("--data", help="the folder of the tables")
    add("--only", nargs="+", metavar="SOLVER", help="race these solvers alone")
    add("--fastest", action="store_true", help="race only the peer that was fastest last time")
    add("--cap", type=float, metavar="SECONDS", help="cut every run off here")
    add("--on", nargs="+", default=[], metavar="NAME", help=f"for {' and '.join(ON_WORKLOADS)}")
    add("--retune", action="store_true", help="forget the tolerances and the best objectives")
    add("--docs", action="store_true", help="put the latest results into the README and docs/")
    args = parser.parse_args()
    try:
        args.names = _expand(args.names, [*WORKLOADS, *STUDIES])
        args.on = _expand(args.on, list(WORKLOADS))
    except LookupError as error:
        parser.error(str(error))
    if unknown := set(args.only or ()) - {*SOLVERS, *map(family, SOLVERS)}:
        parser.error(f"unknown solvers: {', '.join(sorted(unknown))}")
    args.partial = any((args.quick, args.only, args.fastest, args.cap, args.on))
    if args.docs and args.partial:
        parser.error("--docs needs a full run of all solvers")
    args.names = args.names or [name for name in _RECORDED if name not in OPT_IN]
    return args


def _measure(name: str, args: argparse.Namespace, pool: Pool) -> Any:
    if name in WORKLOADS:
        race = Race(name, Rules(args.quick, args.only, args.fastest, args.cap), pool)
        return {solver: asdict(outcome) for solver, outcome in race.run().items()}
    pool.close()  # a study may need the memory
    return STUDIES[name](args.quick, *((args.on, args.cap) if name in ON_WORKLOADS else ()))


def main() -> None:
    args = arguments()
    if args.data:
        os.environ["BENCH_DATA"] = os.path.abspath(args.data)
    if args.retune:
        for cache in (TOLERANCES, OBJECTIVES):
            shutil.rmtree(cache, ignore_errors=True)
    folder = CACHE / ("scratch" if args.partial else "results")
    folder.mkdir(parents=True, exist_ok=True)
    with closing(Pool()) as pool:
        for name in args.names:
            try:
                (folder / f"{name}.json").write_text(json.dumps(_measure(name, args, pool)))
            except MissingData as missing:
                print(f"{name}: skipped. {missing}")
    shown = _RECORDED if args.docs else args.names
    stored = {path.stem: json.loads(path.read_text()) for path in folder.glob("*.json")}
    races = {
        name: {solver: Outcome(**facts) for solver, facts in stored[name].items()}
        for name in shown
        if name in WORKLOADS and OURS in stored.get(name, ())
    }
    tables = report.race_tables(races)
    tables |= {name: stored[name] for name in shown if name in STUDIES and name in stored}
    for name, text in tables.items():
        print(f"\n## {name}\n\n{text}")
    if args.docs:
        report.rewrite(ROOT, tables | (front.tables(races) if races else {}))
        if "headline" in tables:
            front.plot(races, ROOT / "docs/images/time-against-gap.png")


if __name__ == "__main__":
    main()
