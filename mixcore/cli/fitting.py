"""mixcore fit and mixcore predict."""

import argparse
import sys
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

import mixcore
from mixcore.base.progress import Snapshot
from mixcore.cli.tables import add_table_options, check_targets, read_file, tell
from mixcore.io.reader import Reading
from mixcore.results.export import to_csv
from mixcore.storage.archive import write_atomically
from mixcore.utils.errors import InputError

# For each --model: its estimator, and the options that it takes.
_MODELS = {
    "auto": ("AutoMixture", ("n_components",)),
    "demmd": ("DEMMD", ("family", "covariance", "select")),
    "emmd": ("EMMD", ("family", "covariance", "n_components", "algorithm", "init", "outliers", "trim")),
    "copula": ("CopulaMixture", ("n_components", "structure", "burn_in", "n_draws")),
    "mdgmm": ("MDGMM", ("n_components", "architecture", "dimensions", "prune", "keep")),
}


def add_commands(commands: Any) -> None:
    fit = commands.add_parser("fit", help="find the clusters")
    fit.add_argument(
        "--model", choices=_MODELS, help="auto recommends K and a model; the default is demmd, or emmd with --k"
    )
    fit.add_argument("--family", choices=["gaussian", "student", "sal"], help="demmd, emmd (default: gaussian)")
    fit.add_argument("--covariance", metavar="MODEL", help="demmd, emmd: EII to VVV (the default), or subspace")
    fit.add_argument("--select", choices=["bic", "icl", "competition"], help="demmd: how K is chosen (default: bic)")
    fit.add_argument("--k", dest="n_components", type=int, metavar="K", help="the number of classes; not for demmd")
    fit.add_argument("--algorithm", choices=["em", "cem", "sem"], help="emmd")
    fit.add_argument(
        "--init", metavar="START", help="emmd: auto, kmeans, hierarchical, quantiles, random, small_em or modes"
    )
    fit.add_argument("--outliers", choices=["noise", "trim"], help="emmd")
    fit.add_argument("--trim", type=float, metavar="SHARE", help="emmd with --outliers trim (default: 0.05)")
    fit.add_argument("--structure", choices=["heteroscedastic", "homoscedastic", "independent"], help="copula")
    fit.add_argument("--burn-in", type=int, metavar="N", help="copula: sweeps that are discarded")
    fit.add_argument("--draws", dest="n_draws", type=int, metavar="N", help="copula: sweeps that are kept")
    fit.add_argument("--architecture", choices=["auto", "gllvm", "dgmm", "ddgmm", "m1", "m2"], help="mdgmm")
    fit.add_argument("--dimensions", type=_sizes, metavar="R,R,...", help="mdgmm: of the latent variables")
    fit.add_argument("--prune", action="store_true", default=None, help="mdgmm: prune dimensions and layers")
    fit.add_argument("--keep", choices=["silhouette", "likelihood"], help="mdgmm: which iteration is the result")
    fit.add_argument("--seed", type=int, default=0)
    fit.add_argument("--out", type=Path, metavar="FILE", help="the rows with their classes: CSV, or xlsx by its ending")
    fit.add_argument("--save", type=Path, metavar="MODEL", help="write the fitted model, for mixcore predict")
    add_table_options(fit)
    fit.set_defaults(run=_fit)

    predict = commands.add_parser("predict", help="give a file's rows their classes under a saved model")
    predict.add_argument("model", type=Path, metavar="MODEL")
    predict.add_argument("--out", type=Path, metavar="FILE", help="CSV, or xlsx by its ending (default: print CSV)")
    add_table_options(predict, has_kinds=False)
    predict.set_defaults(run=_predict, kind=[], ignore=[], order=[])


def _sizes(text: str) -> tuple[int, ...]:
    if not all(size.strip().isdecimal() for size in text.split(",")):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of whole numbers, such as 3,2")
    return tuple(map(int, text.split(",")))


def _estimator(options: argparse.Namespace, kinds: dict[Hashable, str]) -> Any:
    name = options.model or ("demmd" if options.n_components is None else "emmd")
    class_name, own = _MODELS[name]
    of_any_model = {option for _, group in _MODELS.values() for option in group}
    given = {option: value for option, value in vars(options).items() if option in of_any_model and value is not None}
    if foreign := [option for option in given if option not in own]:
        flag = {"n_components": "k", "n_draws": "draws"}.get(foreign[0], foreign[0].replace("_", "-"))
        raise InputError(f"--{flag} is not an option of --model {name}.")
    if name == "mdgmm":
        given.setdefault("n_components", "auto")
    elif name not in ("auto", "demmd") and options.n_components is None:
        raise InputError(f"--model {name} needs the number of classes. Give --k, or use --model demmd to find it.")
    if "trim" in given and options.outliers != "trim":
        raise InputError("--trim needs --outliers trim.")
    return getattr(mixcore, class_name)(kinds=kinds, random_state=options.seed, **given)


def _fit(options: argparse.Namespace) -> None:
    reading, kinds = read_file(options)
    check_targets([options.file], {"--out": options.out, "--save": options.save})
    model, table = _estimator(options, kinds), reading.table
    tell("Check", reading.findings.doubts)
    tell("Note", reading.findings.notes)
    with tqdm(desc="fitting", unit=" iterations", leave=False, disable=None) as bar:

        def advance(snapshot: Snapshot) -> None:
            bar.set_description_str(f"{snapshot.phase}, K = {snapshot.n_components}", refresh=False)
            bar.update()

        model.fit(table, callback=advance)
    tell("Check", model.warnings_)
    _report(model)
    if options.save:
        mixcore.save(model, options.save)
    if options.out:
        _write_rows(model, reading, options.out)


def _predict(options: argparse.Namespace) -> None:
    check_targets([options.file, options.model], {"--out": options.out})
    model, reading = mixcore.load(options.model), read_file(options)[0]
    tell("Note", reading.findings.notes)
    tell("Check", _write_rows(model, reading, options.out))


def _write_rows(model: Any, reading: Reading, target: Path | None) -> list[str]:
    """Returns what the user should check."""
    from mixcore.results.takeaway import scored_rows, to_xlsx  # slow to import, and not needed by describe

    rows, notes = scored_rows(model, reading)
    if target is None:
        sys.stdout.write(to_csv(rows).decode("utf-8-sig").replace("\r\n", "\n"))
    else:
        write_atomically(target, to_xlsx({"rows": rows}) if target.suffix.lower() == ".xlsx" else to_csv(rows))
    return notes


def _report(model: Any) -> None:
    how = f" by {model.select}" if hasattr(model, "ladder_") else ""
    what = model._title()
    print(f"K = {model.n_components_}{how} ({what}, {len(model.labels_):,} rows)")
    print(f"Log-likelihood {model.log_likelihood_:.1f}, BIC {model.bic():.1f}, ICL {model.icl():.1f}")
    n_outliers, *sizes = np.bincount(model.labels_ + 1, minlength=model.n_components_ + 1)
    print("Class sizes: " + ", ".join(f"{size:,}" for size in sizes) + f"; outliers: {n_outliers:,}" * bool(n_outliers))
    if hasattr(model, "verdict_"):
        print(f"\n{model.verdict_}")
    if hasattr(model, "ladder_"):
        print(f"\nThe competition stopped at K = {model.n_components_competition_}. The ladder:")
        ladder = model.ladder_[["n_components", "log_likelihood", "bic", "icl"]].rename(columns={"n_components": "K"})
        print(ladder.to_string(index=False, float_format="{:.1f}".format))
