"""Results and baselines side by side: how far they agree with each other, and with known labels."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mixcore.analysis.classified import class_name
from mixcore.analysis.outside import outside_kinds, with_codes_as_levels
from mixcore.analysis.profiles import Measure, profile_of
from mixcore.base.inputs import needed_kinds
from mixcore.base.tasks import TaskCallback
from mixcore.metrics.partitions import adjusted_rand, macro_precision, micro_precision
from mixcore.models.em.diagnostics import RESTS_ON_ONE_VALUE, STARVED
from mixcore.parsing.cells import factorize
from mixcore.results.dataset import MAX_SHOWN_ROWS, Dataset
from mixcore.results.result import Result
from mixcore.utils.arrays import Floats, Ints
from mixcore.utils.text import level_text


@dataclass(frozen=True, eq=False)
class Partition:
    """Named classes of a table's rows, from any source."""

    title: str
    labels: Ints  # of a dataset's shown rows; -1 for an outlier
    names: Sequence[str]
    colours: Sequence[int] = ()  # each class's place in the palette, if that is not its number

    @classmethod
    def of_result(cls, result: Result) -> "Partition":
        return cls(
            result.label, result.model.labels_[result.dataset.shown_positions], result.class_names, result.colours
        )

    @classmethod
    def numbered(cls, title: str, labels: Ints) -> "Partition":
        return cls(title, labels, [*map(class_name, range(labels.max() + 1))])

    @classmethod
    def of_column(cls, column: pd.Series) -> "Partition":
        codes, levels = factorize(column)
        return cls(str(column.name), codes, [*map(level_text, levels)])


def baseline_partitions(dataset: Dataset, size: int, callback: TaskCallback | None = None) -> list[Partition]:
    """The baselines on the shown rows. They take no weights, so rows are repeated in proportion to any frequencies."""
    from mixcore.selection.baselines import baselines  # slow to import

    cases = dataset.shown_cases
    times = (cases * min(MAX_SHOWN_ROWS / cases.sum(), 1)).round().astype(int).clip(1)  # every row needs a class
    repeated = dataset.shown.iloc[np.arange(len(cases)).repeat(times)]
    found = baselines(repeated, size, kinds=dataset.kinds, callback=callback)
    return [Partition.numbered(name, labels[times.cumsum() - 1]) for name, labels in found.items()]


def agreements(partitions: Sequence[Partition], cases: Floats) -> Floats:
    """The adjusted Rand index between each two. The outliers of a partition count as one more class."""
    labels = [partition.labels + 1 for partition in partitions]
    return np.array([[adjusted_rand(one, other, cases) for other in labels] for one in labels])


def cross_table(truth: pd.Series, labels: Ints, names: Sequence[str], cases: Floats) -> pd.DataFrame:
    """How many cases of each known group fall in each class."""
    known = Partition.of_column(truth)
    counts = np.zeros((len(names) + 1, len(known.names) + 1), int)
    np.add.at(counts, (labels, known.labels), cases.astype(int))
    table = pd.DataFrame(counts, [*names, "Outliers"], [*known.names, "(no label)"])
    if not counts[-1].any():
        table = table.iloc[:-1]
    return table if counts[:, -1].any() else table.iloc[:, :-1]


def label_scores(truth: pd.Series, labels: Ints, cases: Floats) -> dict[str, float]:
    """Over the cases that have a label."""
    codes = factorize(truth)[0]
    known = (codes >= 0) & (cases > 0)
    if not known.any():
        return {}
    return {
        "adjusted Rand": adjusted_rand(codes[known], labels[known] + 1, cases[known]),
        "accuracy": micro_precision(truth, labels, cases),
        "macro precision": macro_precision(truth, labels, cases),
    }


def has_seen_labels(result: Result, dataset: Dataset) -> bool:
    """Whether the dataset's label column was fitted in this result, or started it."""
    name, settings = dataset.label_column, result.model.get_params().values()
    is_start = any(isinstance(value, pd.Series) and value.name == name for value in settings)
    return result.dataset.has_rows_of(dataset) and (is_start or name in needed_kinds(result.model))


def outcome_spread(result: Result, name: Hashable) -> tuple[str, float]:
    """The lowest and highest of the classes' means in this column, or of their shares of the level that parts them
    most; and the share of its variance that lies between the classes. Each row counts in its most probable class."""
    dataset, labels, weights = result.dataset, result.model.labels_, result.weights
    column = dataset.table[name]
    kinds = outside_kinds(dataset.table, [name], dataset.chosen_kinds)
    kind = with_codes_as_levels(dataset.table, kinds)[name]
    members = np.vstack([labels == np.arange(result.model.n_components_)[:, None], labels >= 0]) * weights
    profile = profile_of(column, kind, members, members[:-1]).showing(dataset.shown_levels.get(name))
    sizes = members[:-1] @ column.notna().to_numpy(float)

    def explained(measure: Measure) -> float:
        between = np.nansum(sizes * (measure.values - measure.overall) ** 2) / max(sizes.sum(), 1e-300)
        return float(between / measure.deviation**2) if measure.deviation else 0.0

    if not (measures := profile.leading_measures(len(profile.measures))) or not sizes.any():
        return "", np.nan
    best = max(measures, key=explained)
    low, high = (best.text(end(best.values)) for end in (np.nanmin, np.nanmax))
    return f"{low} to {high}" + (f" {best.level}" if best.level else ""), explained(best)


def results_table(results: Sequence[Result], dataset: Dataset, outcome: Hashable | None = None) -> pd.DataFrame:
    """A line for each result. Criteria are given only for those on this dataset's columns and kinds."""
    lines = []
    for result in results:
        model, verdict, notes = result.model, result.verdict, []
        line = {
            "model": result.title,
            "K": model.n_components_,
            "sizes": sizes_text(result.shares),
            "silhouette": result.silhouette,
        }
        if verdict and verdict.classes is not None and verdict.classes["stability"].notna().any():
            line["stability"] = verdict.classes["stability"].min()
        if outcome in result.dataset.guesses:
            line["outcome"], line["explained"] = outcome_spread(result, outcome)
        if obstacle := _why_unranked(result, dataset):
            notes.append(obstacle)
        else:
            line |= {"BIC": model.bic(), "ICL": model.icl()}
        if has_seen_labels(result, dataset):
            notes.append("it was fitted with the label column, so it is not scored")
        elif dataset.label_column is not None and result.dataset.has_rows_of(dataset):
            line |= label_scores(dataset.table[dataset.label_column], model.labels_, result.dataset.cases)
        label = f"★ {result.label}" if result.notes.is_starred else result.label
        lines.append({"result": label, **line, "note": "; ".join(notes) or None})
    return pd.DataFrame(lines)


def sizes_text(shares: Floats) -> str:
    largest = " ".join(f"{share:.0%}" for share in np.sort(shares)[::-1][:10])
    return f"{largest} …" if len(shares) > 10 else largest


def _why_unranked(result: Result, dataset: Dataset) -> str:
    model = result.model.solution_.model
    obstacles = {
        "other rows": not result.dataset.has_rows_of(dataset),
        "other columns or kinds": not result.dataset.fits_like(dataset),
        "trimmed, so fewer rows": model.is_trimmed,
        "point masses, so another scale": model.point_masses,
        "a class has collapsed, which inflates the likelihood": any(
            note.startswith((RESTS_ON_ONE_VALUE, STARVED)) for note in result.model.warnings_
        ),
        "no sound maximum, so no criteria": not is_at_maximum(result.model),
    }
    return next((words for words, holds in obstacles.items() if holds), "")


def is_at_maximum(model: Any) -> bool:
    """Whether the fit is a maximum of its likelihood, so that its criteria can be ranked beside those of others."""
    if getattr(model, "keep", "likelihood") != "likelihood" or getattr(model, "algorithm", "em") == "cem":
        return False
    return model.converged_ and not (hasattr(model, "algorithm") and STARVED in model.warnings_)
