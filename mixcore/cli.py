"""The command line: mixcore app | describe | fit | predict."""

import argparse
import sys
import warnings
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

import mixcore
from mixcore._version import __version__
from mixcore.data.cells import listed, quoted
from mixcore.data.kinds import KINDS, resolve_kinds
from mixcore.data.levels import with_order
from mixcore.data.reading.options import SEPARATORS, ReadOptions
from mixcore.data.reading.reader import Reading, read
from mixcore.errors import InputError, MixcoreWarning
from mixcore.progress import Snapshot
from mixcore.results.export import to_csv
from mixcore.results.saving.archive import write_atomically
from mixcore.server import serve

# For each --model: its estimator, and the options that it takes.
_MODELS = {
    "auto": ("AutoMixture", ("n_components",)),
    "demmd": ("DEMMD", ("family", "covariance", "select")),
    "emmd": ("EMMD", ("family", "covariance", "n_components", "algorithm", "init", "outliers", "trim")),
    "copula": ("CopulaMixture", ("n_components", "structure", "burn_in", "n_draws")),
    "mdgmm": ("MDGMM", ("n_components", "architecture", "dimensions", "prune", "keep")),
}


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    warnings.simplefilter("ignore", MixcoreWarning)  # each command shows them in its own way
    if hasattr(sys.stdout, "reconfigure"):  # a Windows console may lack the table's characters
        sys.stdout.reconfigure(errors="replace")
    try:
        options.run(options)
    except InputError as error:
        print(f"mixcore: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # the reader of the output has had enough, as `head` does
        sys.stdout = None
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="mixcore", description="Find the clusters in a mixed table.")
    parser.add_argument("--version", action="version", version=f"mixcore {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    app = commands.add_parser("app", help="open the app in a browser")
    app.add_argument("--port", type=int, help="default: 8501, or the next free port")
    app.add_argument("--host", default="127.0.0.1", metavar="ADDRESS", help="default: this machine only")
    app.add_argument("--no-browser", action="store_true", help="start the server without opening a browser")
    app.set_defaults(run=lambda options: serve(options.host, options.port, not options.no_browser))

    describe = commands.add_parser("describe", help="show how a file is read, and each column's kind")
    _add_table_options(describe)
    describe.set_defaults(run=_describe)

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
    _add_table_options(fit)
    fit.set_defaults(run=_fit)

    predict = commands.add_parser("predict", help="give a file's rows their classes under a saved model")
    predict.add_argument("model", type=Path, metavar="MODEL")
    predict.add_argument("--out", type=Path, metavar="FILE", help="CSV, or xlsx by its ending (default: print CSV)")
    _add_table_options(predict, has_kinds=False)
    predict.set_defaults(run=_predict, kind=[], ignore=[], order=[])
    return parser


def _sizes(text: str) -> tuple[int, ...]:
    if not all(size.strip().isdecimal() for size in text.split(",")):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of whole numbers, such as 3,2")
    return tuple(map(int, text.split(",")))


def _add_table_options(command: argparse.ArgumentParser, has_kinds: bool = True) -> None:
    command.add_argument("file", type=Path, metavar="FILE")
    if has_kinds:
        group = command.add_argument_group("columns")
        group.add_argument("--kind", action="append", default=[], metavar="COLUMN=KIND", help=", ".join(KINDS))
        group.add_argument("--ignore", action="append", default=[], metavar="COLUMN", help="an ID or a label column")
        group.add_argument("--order", action="append", default=[], metavar="COLUMN=LOW,...,HIGH", help="ordinal levels")
    group = command.add_argument_group("reading the file (guessed unless given)")
    group.add_argument("--sheet", metavar="NAME")
    group.add_argument("--encoding")
    group.add_argument("--separator", help=f"one character, or: {', '.join(SEPARATORS)}")
    group.add_argument("--no-quotes", dest="quotes", action="store_false", help='read " as an ordinary character')
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help=". or ,")
    group.add_argument("--header", action=argparse.BooleanOptionalAction, help="the first line holds the names")
    group.add_argument("--skip-rows", type=int, metavar="N", help="lines above the table")
    group.add_argument("--skip-footer", type=int, metavar="N", help="lines below the table")
    group.add_argument("--keep-empty-rows", action="store_true")
    group.add_argument("--missing", action="append", default=[], metavar="VALUE", help="e.g. --missing=-999")
    group.add_argument("--not-missing", action="append", default=[], metavar="WORD", help="e.g. NA for Namibia")
    group.add_argument("--text", dest="text_columns", action="append", default=[], metavar="COLUMN")
    group.add_argument("--keep-spellings", dest="merge_spellings", action="store_false", help="Yes is not YES")


def _read(options: argparse.Namespace) -> tuple[Reading, dict[Hashable, str]]:
    """The file, and the kinds that were given."""
    reading = read(options.file, ReadOptions(**{name: getattr(options, name) for name in vars(ReadOptions())}))
    kinds: dict[Hashable, str] = {}
    for name, levels in _pairs("--order", options.order, reading):
        reading.table[name] = with_order(reading.table[name], [level.strip() for level in levels.split(",")])
        kinds[name] = "ordinal"
    kinds.update(_pairs("--kind", [*options.kind, *(f"{name}=ignore" for name in options.ignore)], reading))
    return reading, kinds


def _pairs(flag: str, entries: Sequence[str], reading: Reading) -> list[tuple[str, str]]:
    pairs = []
    for entry in entries:
        names = [name for name in reading.table.columns if entry.startswith(f"{name}=")]
        if not names:
            raise InputError(
                f"{quoted(entry.removesuffix('=ignore'))} names no column, or is not of the form {flag} COLUMN=VALUE. "
                f"The columns are {listed(list(reading.table.columns), 12)}."
            )
        name = max(names, key=len)
        pairs.append((name, entry[len(name) + 1 :]))
    return pairs


def _describe(options: argparse.Namespace) -> None:
    reading, kinds = _read(options)
    table = reading.table
    print(f"{len(table):,} rows, {table.shape[1]:,} columns. {reading.summary}\n")
    lines = [("column", "kind", "missing", "why")] + [
        (str(name), guess.kind, f"{table[name].isna().sum():,}", guess.reason or "as given")
        for name, guess in resolve_kinds(table, kinds).items()
    ]
    width = max(len(line[0]) for line in lines)
    for name, kind, n_missing, reason in lines:
        print(f"{name:<{width}}  {kind:<10}  {n_missing:>7}  {reason}")
    for heading, notes in (("Check", reading.findings.doubts), ("Note", reading.findings.notes)):
        for note in notes:
            print(f"{heading}: {note}")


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
    reading, kinds = _read(options)
    _check_targets([options.file], {"--out": options.out, "--save": options.save})
    model, table = _estimator(options, kinds), reading.table
    _tell("Check", reading.findings.doubts)
    _tell("Note", reading.findings.notes)
    with tqdm(desc="fitting", unit=" iterations", leave=False, disable=None) as bar:

        def advance(snapshot: Snapshot) -> None:
            bar.set_description_str(f"{snapshot.phase}, K = {snapshot.n_components}", refresh=False)
            bar.update()

        model.fit(table, callback=advance)
    _tell("Check", model.warnings_)
    _report(model)
    if options.save:
        mixcore.save(model, options.save)
    if options.out:
        _write_rows(model, reading, options.out)


def _predict(options: argparse.Namespace) -> None:
    _check_targets([options.file, options.model], {"--out": options.out})
    model, reading = mixcore.load(options.model), _read(options)[0]
    _tell("Note", reading.findings.notes)
    _tell("Check", _write_rows(model, reading, options.out))


def _check_targets(sources: Sequence[Path], targets: dict[str, Path | None]) -> None:
    """Before the work, so that none of it is lost."""
    taken = list(sources)
    for flag, path in targets.items():
        if path is None:
            continue
        if any(
            path.resolve() == other.resolve() or (path.exists() and other.exists() and path.samefile(other))
            for other in taken
        ):
            raise InputError(
                f"{flag} names a file that this command also uses, which would be overwritten. Choose another."
            )
        if not path.resolve().parent.is_dir():
            raise InputError(f"Cannot write {path}: its folder does not exist. Choose another {flag}.")
        taken.append(path)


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


def _tell(heading: str, notes: Sequence[str]) -> None:
    for note in notes:
        print(f"{heading}: {note}", file=sys.stderr)
