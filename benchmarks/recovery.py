"""Parameter recovery on the trillium and Peel designs (Tables 6 and 7 of the DEM-MD paper)."""

import argparse

import numpy as np
import pandas as pd

from benchmarks.common import match_classes, show
from mixcore import DEMMD
from mixcore.datasets.designs import PEEL, TRILLIUM
from mixcore.datasets.simulate import Design
from mixcore.datasets.truth import true_mixture
from mixcore.distributions.parameters import parameter_table


def study(title: str, design: Design, n_rows: int, n_seeds: int) -> None:
    truth = parameter_table(true_mixture(design).parameter_groups())
    estimates = []
    for seed in range(n_seeds):
        table, labels = design.sample(n_rows, seed)
        model = DEMMD(design.family).fit(table)
        if model.n_components_ == len(design.weights):
            values = model.parameters()["value"].to_numpy().reshape(model.n_components_, -1)
            estimates.append(values[match_classes(labels, model.labels_)].ravel())
    means, deviations = np.mean(estimates, axis=0), np.std(estimates, axis=0, ddof=1)
    texts = [
        f"{mean:.2f} ± {sd:.2f} ({true:.3g})" for mean, sd, true in zip(means, deviations, truth["value"], strict=True)
    ]
    names = truth[["parameter", "column", "detail"]].apply(lambda line: " ".join(line.dropna()), axis=1)
    by_class = np.reshape(texts, (len(design.weights), -1))
    lines = pd.DataFrame(by_class.T, columns=[f"class {index + 1}" for index in range(len(by_class))])
    lines.insert(0, "parameter", names[: len(lines)])
    show(f"{title}, {n_rows} rows: right K in {len(estimates)} of {n_seeds}; mean ± deviation (truth)", lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    n_seeds = parser.parse_args().seeds
    study("Trillium", TRILLIUM, 300, n_seeds)
    study("Peel", PEEL, 200, n_seeds)


if __name__ == "__main__":
    main()
