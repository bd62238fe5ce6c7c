"""mixcore benchmark."""

import argparse
import sys
from pathlib import Path

from tqdm import tqdm

from mixcore.cli import cluster
from mixcore.cli.tables import check_targets
from mixcore.handover.export import to_csv
from mixcore.utils.writing import write_atomically


def add_command(commands: argparse._SubParsersAction) -> None:
    command = commands.add_parser("benchmark", help="repeat the papers' simulation studies")
    command.add_argument("scenarios", nargs="*", default=["U1"], metavar="SCENARIO", help="default: U1")
    command.add_argument("--list", action="store_true", help="name the scenarios, and stop")
    starts = "auto, kmeans (the default), hierarchical, quantiles, random, small_em or modes"
    command.add_argument("--starts", nargs="+", default=["kmeans"], metavar="START", help=starts)
    command.add_argument(
        "--algorithms", nargs="+", default=[], choices=["em", "cem", "sem", "dem"], help="default: the paper's"
    )
    command.add_argument("--stopping", default="relative", choices=["relative", "absolute", "aitken"])
    command.add_argument("--tol", type=float, default=1e-6, help="default: 1e-6")
    command.add_argument("--rows", nargs="+", type=int, default=[], metavar="N", help="default: the paper's")
    command.add_argument("--repetitions", type=int, default=100, metavar="N", help="default: 100")
    command.add_argument("--no-sklearn", dest="has_peer", action="store_false", help="leave scikit-learn out")
    command.add_argument("--seed", type=int, default=0)
    command.add_argument("--jobs", type=int, default=1, metavar="N", help="workers; -1 for one on each core")
    command.add_argument("--out", type=Path, metavar="CSV", help="write every estimate")
    command.add_argument("--plots", type=Path, metavar="HTML", help="write the plots, in one file that opens offline")
    cluster.add_option(command, "the repetitions")
    command.set_defaults(run=_run)


def _run(options: argparse.Namespace) -> None:
    from mixcore.handover.report import benchmark_report
    from mixcore.lab.runner import run_benchmark  # these are slow to import, and other commands need none
    from mixcore.lab.scenarios import SCENARIOS

    if options.list:
        for name, scenario in SCENARIOS.items():
            print(f"{name:<14}{scenario.about}; {scenario.n_rows:,} rows")
        return
    check_targets([], {"--out": options.out, "--plots": options.plots})
    same = {name: getattr(options, name) for name in ("starts", "algorithms", "stopping", "tol", "has_peer", "seed")}
    renamed = {"sizes": options.rows, "n_repetitions": options.repetitions, "n_jobs": options.jobs}
    with tqdm(desc="repetitions", leave=False, disable=None) as bar:

        def advance(_: int, n_planned: int) -> None:
            bar.total = n_planned
            bar.update()

        results = run_benchmark(options.scenarios, callback=advance, **same, **renamed)
    if results.is_stopped:
        print("Stopped. These are the repetitions that had finished.", file=sys.stderr)
    for (name, n_rows), lines in results.summary().groupby(["scenario", "rows"], sort=False):
        print(f"{name}, {n_rows:,} rows: {SCENARIOS[name].about}")
        table = lines.drop(columns=["scenario", "rows"]).set_index("method").dropna(axis=1, how="all")
        print(table.T.rename_axis(columns=None).to_string(float_format="{:.3g}".format, na_rep=""), end="\n\n")
        if len(correlations := results.correlations(name, n_rows)) > 1:
            print("Correlation of the estimates")
            unnamed = correlations.rename_axis(index=None, columns=None)
            print(unnamed.to_string(float_format="{:.2f}".format, na_rep=""), end="\n\n")
    if options.out:
        write_atomically(options.out, to_csv(results.table()))
    if options.plots:
        write_atomically(options.plots, benchmark_report(results))
