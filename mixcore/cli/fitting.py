"""mixcore fit and mixcore predict."""

import argparse
import re
import shlex
import sys
from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

import mixcore
from mixcore import analysis
from mixcore.base.inputs import needed_kinds, roles_of
from mixcore.base.progress import progress_bar
from mixcore.cli.tables import add_table_options, check_targets, given_options, read_file, tell, tell_findings
from mixcore.data.weights import SurveyWeights, column_weights
from mixcore.handover.export import to_csv, with_numbers
from mixcore.handover.scoring import read_for, scored_rows
from mixcore.io.options import ReadOptions
from mixcore.io.reader import Reading
from mixcore.models.options import AUTO, BOUNDS, LARGEST_K, STANDARD, STRUCTURE_OPTIONS, Option, whole_numbers
from mixcore.models.registry import MODELS
from mixcore.parsing.kinds import resolve_kinds
from mixcore.utils.arrays import Floats, shown_rows
from mixcore.utils.errors import InputError
from mixcore.utils.text import level_text, listed, quoted, suggestion
from mixcore.utils.writing import write_atomically

if TYPE_CHECKING:
    from mixcore.base.estimator import MixtureEstimator
    from mixcore.results.result import Result

# Where models share a flag, the first has the most choices.
_FLAGS = {option.name: option for spec in reversed(MODELS.values()) for option in spec.options if option.flag}
_RAISE_K = re.compile("Raise (the largest K|max_components)")


def add_commands(commands: argparse._SubParsersAction) -> None:
    fit = commands.add_parser("fit", help="find the groups")
    fit.add_argument(
        "--model",
        choices=MODELS,
        help="by default auto, which gives the verdict; emmd with --k; demmd with --family, --covariance or --select",
    )
    for option in _FLAGS.values():
        _add_flag(fit, option)
    repeats = "then run the verdict's whole search N times on 80%% of the rows, and say how often its K was found"
    fit.add_argument("--repeats", type=int, default=0, metavar="N", help=repeats)
    fit.add_argument("--merge", type=whole_numbers, metavar="CLASS,CLASS", help="then make these classes one")
    fit.add_argument("--split", type=int, metavar="CLASS", help="then make this class two, after any merge")
    fit.add_argument("--same-classes", metavar="COLUMN", help="test whether its levels have the same classes")
    fit.add_argument("--weights", metavar="COLUMN", help="survey weights, on any scale")
    fit.add_argument("--frequencies", action="store_true", help="the weights say how often each row occurs")
    fit.add_argument("--seed", type=int, default=0)
    fit.add_argument("--out", type=Path, metavar="FILE", help="the rows with their classes: CSV, or xlsx by its ending")
    fit.add_argument("--save", type=Path, metavar="MODEL", help="write the fitted model, for mixcore predict")
    fit.add_argument("--report", type=Path, metavar="FILE", help="write the report, as HTML")
    fit.add_argument("--workbook", type=Path, metavar="FILE", help="write the rows, banner, profiles and fit, as xlsx")
    fit.add_argument("--deck", type=Path, metavar="FILE", help="write the slides for a client, as pptx")
    total = "a column of amounts, such as spend, of which the deck shows each class's share"
    fit.add_argument("--total", action="append", default=[], metavar="COLUMN", help=total)
    fit.add_argument("--typing-tool", type=Path, metavar="FILE", help="write a short questionnaire's formulas, as xlsx")
    questions = "of the typing tool (default: the fewest that give 90%% of the rows their class)"
    fit.add_argument("--questions", type=int, metavar="N", help=questions)
    profile = "a column that is not fitted, on which the report, workbook and deck compare the classes"
    fit.add_argument("--profile", action="append", default=[], metavar="COLUMN", help=profile)
    add_table_options(fit)
    fit.set_defaults(run=_fit)

    predict = commands.add_parser("predict", help="give a file's rows their classes under a saved model")
    predict.add_argument("model", type=Path, metavar="MODEL")
    predict.add_argument("--out", type=Path, metavar="FILE", help="CSV, or xlsx by its ending (default: print CSV)")
    questions = "use the typing tool of this length, as happens anyway if the file has just its columns"
    predict.add_argument("--questions", type=int, metavar="N", help=questions)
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
    if any(option.name in given for option in BOUNDS) or given.get("family") == STANDARD:
        return "auto"
    if "n_components" in given:
        return "emmd"
    shared = [option.name for option in (*STRUCTURE_OPTIONS, LARGEST_K)]
    is_for_demmd = any(name not in shared and (name, value) != ("family", AUTO) for name, value in given.items())
    return "demmd" if is_for_demmd else "auto"


def _estimator(options: argparse.Namespace, kinds: dict[Hashable, str]) -> "MixtureEstimator":
    given = {name: value for name, value in vars(options).items() if name in _FLAGS and value is not None}
    spec = MODELS[options.model or _implied_model(given)]
    if foreign := [_FLAGS[name].flag for name in given if not spec.has(name)]:
        raise InputError(f"{foreign[0]} is not an option of --model {spec.key}.")
    if spec.needs_k and options.n_components is None:
        raise InputError(f"--model {spec.key} needs the number of classes. Give --k, or use --model demmd to find it.")
    if options.repeats < 0:
        raise InputError(f"--repeats is {options.repeats}. Give how often to repeat the search, such as 10.")
    if options.repeats and spec.key != "auto":
        raise InputError(f"--repeats is for the verdict, which --model {spec.key} does not give. Use --model auto.")
    if "trim" in given and options.outliers != "trim":
        raise InputError("--trim needs --outliers trim.")
    if given.get("margins") == "none":
        given["margins"] = None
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
    written = "out", "save", "report", "workbook", "deck", "typing_tool"
    check_targets([options.file], {f"--{name.replace('_', '-')}": getattr(options, name) for name in written})
    _check_client_flags(options)
    table, weights = reading.table, _weights(options, reading)
    unfitted = [name for name in (options.weights, options.same_classes, *options.profile) if name is not None]
    for flag, names in (
        ("--same-classes", [options.same_classes]),
        ("--profile", options.profile),
        ("--total", options.total),
    ):
        for name in names:
            if name is not None and name not in table.columns:
                raise InputError(f"{flag} names no column.{suggestion(name, list(table.columns))}")
    if options.same_classes is not None and options.merge:
        raise InputError("--same-classes cannot compare merged classes. Leave out --merge.")
    model = _estimator(options, kinds | dict.fromkeys(unfitted, "ignore"))
    tell_findings(reading)
    model.fit(table, sample_weight=weights)
    tell("Check", [_RAISE_K.sub("Raise --max-k", note) for note in model.warnings_])
    model = _edited(model, options, table, weights)
    if options.repeats:
        model = _with_repeats(model, options, table, weights)
    result = _result(model, reading, options, {name: kinds[name] for name in options.profile if name in kinds})
    print(result.summary())
    _tell_repeated(result)
    if isinstance(weights, SurveyWeights):
        print(weights.describe())
    if options.report:
        result.to_html(options.report)
    if options.workbook:
        result.to_excel(options.workbook)
    if options.deck:
        result.notes.totals = tuple(options.total)
        result.to_pptx(options.deck)
    if options.typing_tool:
        result.to_typing_tool(options.typing_tool, options.questions)
        print(result.typing_tool(options.questions))
    if options.save:
        model.typing_tools_ = result.typing_tools
        mixcore.save(model, options.save)
    if options.out:
        _write_rows(model, reading, options.out)
    if options.same_classes is not None:
        nested = analysis.same_classes(result, column=options.same_classes)
        tell("Check", nested.attrs["warnings"])
        print(f"\n{nested.attrs['sentence']}\n{nested.to_string(na_rep='', float_format='{:.6g}'.format)}")


def _check_client_flags(options: argparse.Namespace) -> None:
    if options.total and not options.deck:
        raise InputError("--total needs --deck FILE. The workbook's banner has the shares of every total.")
    if options.questions is not None:
        from mixcore.analysis.fewest import MOST_QUESTIONS  # slow to import

        if not options.typing_tool:
            raise InputError("--questions needs --typing-tool FILE.")
        if not 1 <= options.questions <= MOST_QUESTIONS:
            raise InputError(f"--questions is {options.questions}. Give a number from 1 to {MOST_QUESTIONS}.")


def _edited(model: Any, options: argparse.Namespace, table: pd.DataFrame, weights: Any) -> Any:
    """The flags count the classes from 1, as the output does."""
    for flag, numbers in (("--merge", options.merge), ("--split", None if options.split is None else [options.split])):
        if numbers is not None:
            from mixcore.selection import merge_classes, split_class  # slow to import

            if not all(1 <= number <= model.n_components_ for number in numbers):
                raise InputError(f"{flag} takes classes from 1 to {model.n_components_}.")
            labels = [number - 1 for number in numbers]
            edit: Any = merge_classes if flag == "--merge" else split_class
            model = edit(model, table, labels if flag == "--merge" else labels[0], sample_weight=weights)
    return model


def _with_repeats(model: Any, options: argparse.Namespace, table: pd.DataFrame, weights: Any) -> Any:
    from mixcore.selection import repeat_search  # slow to import

    with progress_bar(title="repeating the search") as bar:

        def advance(n_done: int, n_planned: int) -> None:
            bar.update(n_done / n_planned - bar.n)

        settings = {"sample_weight": weights, "random_state": options.seed}
        return repeat_search(model, table, options.repeats, callback=advance, **settings)


def _result(model: Any, reading: Reading, options: argparse.Namespace, given: dict[Hashable, str]) -> "Result":
    """With the file's own choices, so that the report says how to repeat the fit. `given` are the profile kinds."""
    from mixcore.results.dataset import Dataset, File  # slow to import

    kinds, guesses = needed_kinds(model), reading.guesses or resolve_kinds(reading.table, None)
    ordered = [name for name in reading.table if any(entry.startswith(f"{name}=") for entry in options.order)]
    is_handed_over = options.report or options.workbook or options.deck or options.typing_tool
    content = options.file.read_bytes() if is_handed_over and options.file.is_file() else b""
    dataset = Dataset(
        File(options.file.name, content),
        ReadOptions(**given_options(options)),
        reading,
        guesses,
        chosen_kinds={name: kinds.get(name, "ignore") for name in guesses if name not in options.profile} | given,
        orders={name: [*map(level_text, reading.table[name].cat.categories)] for name in ordered},
        weight_column=options.weights,
        has_frequencies=options.frequencies,
        profile_columns=tuple(options.profile),
        **roles_of(model)._asdict(),
    )
    return mixcore.Result(model, dataset)


def _tell_repeated(result: "Result") -> None:
    """After a verdict: any column that the classes only repeat, fitted or not, and the flag that looks beyond it."""
    from mixcore.analysis.groups import repeated_column  # slow to import

    model, table, verdict = result.model, result.table, result.verdict
    if verdict is None:
        return
    barred = *roles_of(model).adjust_for, result.dataset.weight_column
    index, names = shown_rows(len(table), 5000), [name for name in table if name not in barred]
    found = repeated_column(table.iloc[index], names, model.labels_[index], result.weights[index])
    if (name := next((name for name in verdict.restates if name in names), found)) is not None:
        flag = f"--adjust-for {shlex.quote(str(name))}"
        print(f"The classes are nearly the column {quoted(name)}. To look beyond it: {flag}")


def _predict(options: argparse.Namespace) -> None:
    check_targets([options.file, options.model], {"--out": options.out})
    model = mixcore.load(options.model)
    reading = read_for(model, options.file, given_options(options), n_questions=options.questions)
    tell_findings(reading)
    tell("Check", _write_rows(model, reading, options.out, options.questions))


def _write_rows(
    model: "MixtureEstimator", reading: Reading, target: Path | None, n_questions: int | None = None
) -> list[str]:
    """Returns what the user should check."""
    from mixcore.handover.xlsx import to_xlsx  # slow to import, and not needed by describe

    rows, notes = scored_rows(model, reading, n_questions)
    if target is None:
        sys.stdout.write(to_csv(rows).decode("utf-8-sig").replace("\r\n", "\n"))
    elif target.suffix.lower() == ".xlsx":
        write_atomically(target, to_xlsx({"rows": with_numbers(rows, reading, needed_kinds(model))}))
    else:
        write_atomically(target, to_csv(rows))
    return notes
