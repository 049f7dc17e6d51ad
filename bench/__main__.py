"""Race nysadmm against its peers, and run the studies."""

import argparse
import json
import os
import shutil
from dataclasses import asdict

from bench import report
from bench.datasets import CACHE, MissingData
from bench.race import ROOT, Outcome, race
from bench.studies import OPT_IN, STUDIES
from bench.workloads import WORKLOADS


def arguments() -> argparse.Namespace:
    names = [*WORKLOADS, *STUDIES]
    parser = argparse.ArgumentParser("python -m bench", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(names)}")
    parser.add_argument("--quick", action="store_true", help="smaller problems, one run each")
    parser.add_argument("--data", help="the folder of arcene.mat, BASEHOCK.mat and heart_scale")
    parser.add_argument("--only", nargs="+", metavar="SOLVER", help="race these solvers alone")
    parser.add_argument("--retune", action="store_true", help="search the peers' tolerances anew")
    parser.add_argument("--docs", action="store_true", help="put the latest results into docs/")
    args = parser.parse_args()
    if unknown := set(args.names) - set(names):
        parser.error(f"unknown names: {', '.join(sorted(unknown))}")
    if args.docs and (args.quick or args.only):
        parser.error("--docs needs a full run of all solvers")
    args.names = args.names or [name for name in names if name not in OPT_IN]
    return args


def main() -> None:
    args = arguments()
    if args.data:
        os.environ["BENCH_DATA"] = os.path.abspath(args.data)
    if args.retune:
        shutil.rmtree(CACHE / "tolerances", ignore_errors=True)
    folder = CACHE / ("scratch" if args.quick or args.only else "results")
    folder.mkdir(parents=True, exist_ok=True)
    for name in args.names:
        try:
            if name in STUDIES:
                result = STUDIES[name](args.quick)
            else:
                WORKLOADS[name].problem(args.quick)  # fills the cache of data
                result = {k: asdict(v) for k, v in race(name, args.quick, args.only).items()}
        except MissingData as missing:
            print(f"{name}: skipped. {missing}")
        else:
            (folder / f"{name}.json").write_text(json.dumps(result))
    shown = [*WORKLOADS, *STUDIES] if args.docs else args.names
    stored = {path.stem: json.loads(path.read_text()) for path in folder.glob("*.json")}
    races = {
        name: {solver: Outcome(**facts) for solver, facts in stored[name].items()}
        for name in shown
        if name in WORKLOADS and "nysadmm" in stored.get(name, ())
    }
    tables = report.race_tables(races)
    tables |= {name: stored[name] for name in shown if name in STUDIES and name in stored}
    for name, text in tables.items():
        print(f"\n## {name}\n\n{text}")
    if args.docs:
        report.rewrite(ROOT / "docs", tables)
        report.plot(races, ROOT / "docs/images/time-against-gap.png")


if __name__ == "__main__":
    main()
