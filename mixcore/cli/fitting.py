"""mixcore fit and mixcore predict."""

import argparse
import sys
from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tqdm import tqdm

import mixcore
from mixcore.base.progress import Snapshot
from mixcore.cli.tables import add_table_options, check_targets, given_options, read_file, tell, tell_findings
from mixcore.data.weights import SurveyWeights, as_weights, column_weights
from mixcore.io.reader import Reading
from mixcore.models.options import AUTO, STRUCTURE_OPTIONS, Option
from mixcore.models.registry import MODELS
from mixcore.results.export import to_csv, with_numbers
from mixcore.results.scoring import read_for, scored_rows
from mixcore.storage.writing import write_atomically
from mixcore.utils.arrays import Floats, sum_by
from mixcore.utils.errors import InputError
from mixcore.utils.text import listed, suggestion

if TYPE_CHECKING:
    from mixcore.base.estimator import MixtureEstimator

# Where models share a flag, the first has the most choices.
_FLAGS = {option.name: option for spec in reversed(MODELS.values()) for option in spec.options if option.flag}


def add_commands(commands: argparse._SubParsersAction) -> None:
    fit = commands.add_parser("fit", help="find the groups")
    fit.add_argument(
        "--model",
        choices=MODELS,
        help="by default auto, which gives the verdict; emmd with --k; demmd with --family, --covariance or --select",
    )
    for option in _FLAGS.values():
        _add_flag(fit, option)
    fit.add_argument("--weights", metavar="COLUMN", help="survey weights, on any scale")
    fit.add_argument("--frequencies", action="store_true", help="the weights say how often each row occurs")
    fit.add_argument("--seed", type=int, default=0)
    fit.add_argument("--out", type=Path, metavar="FILE", help="the rows with their classes: CSV, or xlsx by its ending")
    fit.add_argument("--save", type=Path, metavar="MODEL", help="write the fitted model, for mixcore predict")
    add_table_options(fit)
    fit.set_defaults(run=_fit)

    predict = commands.add_parser("predict", help="give a file's rows their classes under a saved model")
    predict.add_argument("model", type=Path, metavar="MODEL")
    predict.add_argument("--out", type=Path, metavar="FILE", help="CSV, or xlsx by its ending (default: print CSV)")
    add_table_options(predict, has_kinds=False)
    predict.set_defaults(run=_predict)


def _add_flag(command: argparse.ArgumentParser, option: Option) -> None:
    """Its default is None, which leaves the estimator's own."""
    about = f"{option.label} ({', '.join(key for key, spec in MODELS.items() if spec.has(option.name))})"
    choices = [choice for choice in option.choices or () if choice]
    form: dict[str, Any] = {"choices": choices}
    if option.parse is bool:
        form = {"action": "store_true"}
    elif option.metavar:
        form = {"type": option.parse, "metavar": option.metavar}
        if choices:
            about += f": {', '.join(choices)}"
    command.add_argument(option.flag, dest=option.name, default=None, help=about, **form)


def _implied_model(given: dict[str, Any]) -> str:
    if "n_components" in given:
        return "emmd"
    shared = [option.name for option in STRUCTURE_OPTIONS]
    is_for_demmd = any(name not in shared and (name, value) != ("family", AUTO) for name, value in given.items())
    return "demmd" if is_for_demmd else "auto"


def _estimator(options: argparse.Namespace, kinds: dict[Hashable, str]) -> "MixtureEstimator":
    given = {name: value for name, value in vars(options).items() if name in _FLAGS and value is not None}
    spec = MODELS[options.model or _implied_model(given)]
    if foreign := [_FLAGS[name].flag for name in given if not spec.has(name)]:
        raise InputError(f"{foreign[0]} is not an option of --model {spec.key}.")
    if spec.needs_k and options.n_components is None:
        raise InputError(f"--model {spec.key} needs the number of classes. Give --k, or use --model demmd to find it.")
    if "trim" in given and options.outliers != "trim":
        raise InputError("--trim needs --outliers trim.")
    return spec.estimator(kinds=kinds, random_state=options.seed, **{**spec.command_defaults, **given})


def _weights(options: argparse.Namespace, reading: Reading) -> Floats | SurveyWeights | None:
    if options.weights is None:
        if options.frequencies:
            raise InputError("--frequencies needs --weights COLUMN.")
        return None
    if options.weights not in (names := list(reading.table.columns)):
        raise InputError(
            f"--weights names no column.{suggestion(options.weights, names)} They are {listed(names, 12)}."
        )
    return column_weights(reading.numbered(reading.table[options.weights]), options.frequencies)


def _fit(options: argparse.Namespace) -> None:
    reading, kinds = read_file(options)
    check_targets([options.file], {"--out": options.out, "--save": options.save})
    table, weights = reading.table, _weights(options, reading)
    model = _estimator(options, kinds if weights is None else kinds | {options.weights: "ignore"})
    tell_findings(reading)
    with tqdm(desc="fitting", unit=" iterations", leave=False, disable=None) as bar:

        def advance(snapshot: Snapshot) -> None:
            bar.set_description_str(f"{snapshot.phase}, K = {snapshot.n_components}", refresh=False)
            bar.update()

        model.fit(table, sample_weight=weights, callback=advance)
    tell("Check", model.warnings_)
    print(model.describe())
    if weights is not None:
        counted = as_weights(weights, len(table))
        shares = sum_by(model.labels_, counted, model.n_components_) / counted.sum()
        print(f"Weighted shares: {', '.join(f'{share:.2f}' for share in shares)}")
    if isinstance(weights, SurveyWeights):
        print(weights.describe())
    if options.save:
        mixcore.save(model, options.save)
    if options.out:
        _write_rows(model, reading, options.out)


def _predict(options: argparse.Namespace) -> None:
    check_targets([options.file, options.model], {"--out": options.out})
    model = mixcore.load(options.model)
    reading = read_for(model, options.file, given_options(options))
    tell_findings(reading)
    tell("Check", _write_rows(model, reading, options.out))


def _write_rows(model: "MixtureEstimator", reading: Reading, target: Path | None) -> list[str]:
    """Returns what the user should check."""
    from mixcore.results.takeaway import to_xlsx  # slow to import, and not needed by describe

    rows, notes = scored_rows(model, reading)
    if target is None:
        sys.stdout.write(to_csv(rows).decode("utf-8-sig").replace("\r\n", "\n"))
    elif target.suffix.lower() == ".xlsx":
        write_atomically(target, to_xlsx({"rows": with_numbers(rows, reading, model.kinds_)}))
    else:
        write_atomically(target, to_csv(rows))
    return notes
