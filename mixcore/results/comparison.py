"""Runs and baselines side by side: how far they agree with each other, and with known labels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mixcore.data.cells import factorize
from mixcore.metrics.partitions import adjusted_rand, macro_precision, micro_precision
from mixcore.results.dataset import Dataset
from mixcore.results.run import Run, class_name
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
    def of_run(cls, run: Run) -> "Partition":
        return cls(
            f"Run {run.number}", run.model.labels_[run.dataset.shown_positions], run.class_names, run.found.colours
        )

    @classmethod
    def numbered(cls, title: str, labels: Ints) -> "Partition":
        return cls(title, labels, [*map(class_name, range(labels.max() + 1))])

    @classmethod
    def of_column(cls, column: pd.Series) -> "Partition":
        codes, found = factorize(column)
        return cls(str(column.name), codes, [*map(level_text, found)])


def agreements(partitions: Sequence[Partition]) -> Floats:
    """The adjusted Rand index between each two. The outliers of a partition count as one more class."""
    return np.array([[adjusted_rand(one.labels + 1, other.labels + 1) for other in partitions] for one in partitions])


def across_sizes(run: Run, most: int = 7) -> list[Partition]:
    """The run's partitions at up to `most` values of K around its own, if it kept a model for each."""
    model, models = run.model, run.model.models_by_size()
    nearest = sorted(sorted(models, key=lambda size: abs(size - model.n_components_))[:most])
    rows = model.encode_quietly(run.dataset.shown)[0]
    found = {size: models[size].score(rows)[1].argmax(axis=0) for size in nearest}
    return [
        Partition(f"K = {size}", found[size], run.class_names, run.found.colours)
        if size == model.n_components_
        else Partition.numbered(f"K = {size}", found[size])
        for size in nearest
    ]


def cross_table(truth: pd.Series, labels: Ints, names: Sequence[str]) -> pd.DataFrame:
    """How many rows of each known group fall in each class."""
    known = Partition.of_column(truth)
    counts = np.zeros((len(names) + 1, len(known.names) + 1), int)
    np.add.at(counts, (labels, known.labels), 1)
    table = pd.DataFrame(counts, [*names, "Outliers"], [*known.names, "(no label)"])
    return table.iloc[: len(names) + counts[-1].any(), : len(known.names) + counts[:, -1].any()]


def label_scores(truth: pd.Series, labels: Ints) -> dict[str, float]:
    """Over the rows that have a label."""
    codes = factorize(truth)[0]
    known = codes >= 0
    if not known.any():
        return {}
    return {
        "adjusted Rand": adjusted_rand(codes[known], labels[known] + 1),
        "accuracy": micro_precision(truth, labels),
        "macro precision": macro_precision(truth, labels),
    }


def has_seen_labels(run: Run, dataset: Dataset) -> bool:
    """Whether the dataset's label column was fitted in this run, or started it."""
    name, settings = dataset.label_column, run.model.get_params().values()
    is_start = any(isinstance(value, pd.Series) and value.name == name for value in settings)
    return run.dataset.has_rows_of(dataset) and (is_start or run.model.kinds_.get(name, "ignore") != "ignore")


def runs_table(runs: Sequence[Run], dataset: Dataset) -> pd.DataFrame:
    """A line for each run. Criteria are given only for those on this dataset's columns and kinds."""
    lines = []
    for run in runs:
        model = run.model
        line = {"run": f"Run {run.number}", "model": run.title, "K": model.n_components_, "silhouette": run.silhouette}
        if not run.dataset.has_rows_of(dataset):
            line["note"] = f"another table: {run.dataset.title}"
        elif not run.dataset.fits_like(dataset):
            line["note"] = "other columns or kinds"
        elif model.solution_.model.is_trimmed:
            line["note"] = "trimmed, so fewer rows"
        elif model.solution_.model.point_masses:
            line["note"] = "point masses, so another scale"
        elif not model.is_at_maximum():
            line["note"] = "no sound maximum, so no criteria"
        else:
            line |= {"BIC": model.bic(), "ICL": model.icl()}
        if has_seen_labels(run, dataset):
            line["note"] = "it was fitted with the label column, so it is not scored"
        elif dataset.label_column is not None and run.dataset.has_rows_of(dataset):
            line |= label_scores(dataset.table[dataset.label_column], model.labels_)
        lines.append(line)
    return pd.DataFrame(lines)
