"""How often the 95% intervals of `outcomes`, `predictors` and `covariate_effects` cover, at an entropy near 0.7."""

import argparse
import time
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import softmax
from sklearn.base import clone

from benchmarks.common import match_classes, show
from mixcore import DEMMD, EMMD, MDGMM, AutoMixture, CopulaMixture, analysis
from mixcore.utils.arrays import draw_categories

ODDS = np.array([[0, 0, 0], [0, 0.7, -0.5], [-0.2, -0.6, 0.6]])  # by class: intercept, age, member
MEANS, SHARES = np.array([0.0, 1.0, 2.0]), np.array([0.2, 0.5, 0.7])
COVARIATES = ["age", "member", "luck"]  # the last has no effect


class Design(NamedTuple):
    kind: str
    model: Any
    is_survey: bool = False


DESIGNS = {
    "measurements, EMMD": Design("numbers", EMMD(3)),
    "measurements, EMMD with EEE": Design("numbers", EMMD(3, covariance="EEE")),
    "measurements, EMMD with VVI": Design("numbers", EMMD(3, covariance="VVI")),
    "measurements, EMMD with covariates": Design("numbers", EMMD(3, covariates=COVARIATES)),
    "measurements, AutoMixture": Design("numbers", AutoMixture(3)),
    "measurements, CopulaMixture": Design("numbers", CopulaMixture(3)),
    "measurements, MDGMM": Design("numbers", MDGMM(3)),
    "items, EMMD": Design("items", EMMD(3)),
    "items, EMMD with covariates": Design("items", EMMD(3, covariates=COVARIATES)),
    "items, DEMMD": Design("items", DEMMD()),
    "items with survey weights and 15% missing, EMMD": Design("items", EMMD(3), True),
    "skewed and mixed, EMMD": Design("mixed", EMMD(3)),
    "skewed and mixed, AutoMixture": Design("mixed", AutoMixture(3)),
}


def simulate(n_rows: int, seed: int, kind: str, is_survey: bool = False) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """The columns to fit, and then age, member, spend and churn. A survey takes members twice as readily."""
    rng = np.random.default_rng(seed)
    age, member = rng.normal(size=n_rows), rng.random(n_rows) < (2 / 3 if is_survey else 0.5)
    labels = draw_categories(softmax(np.c_[np.ones(n_rows), age, member] @ ODDS.T, axis=1), rng)
    signs = np.array([[1] * 8, [1] * 4 + [-1] * 4, [-1] * 8])[labels]
    if kind == "items":
        cells = rng.random((n_rows, 8)) < 0.5 + (0.315 if is_survey else 0.29) * signs
    elif kind == "numbers":
        cells = 0.89 * signs[:, 2:6] + rng.normal(size=(n_rows, 4))
    else:
        amounts = np.exp(0.5 * (0.8 * signs[:, 3:5] + rng.normal(size=(n_rows, 2))))
        counts, answers = rng.poisson(3 + 1.25 * signs[:, 3:5]), rng.random((n_rows, 2)) < 0.5 + 0.3 * signs[:, 3:5]
        cells = np.c_[amounts, counts, answers]
    table = pd.DataFrame(cells.astype(float)).add_prefix("x")
    outside = {"spend": MEANS[labels] + rng.normal(size=n_rows), "churn": 1.0 * (rng.random(n_rows) < SHARES[labels])}
    table = table.assign(**outside)
    if is_survey:
        table = table.mask(rng.random(table.shape) < 0.15)
    weights = np.where(member, 0.75, 1.5) if is_survey else np.ones(n_rows)
    return table.assign(age=age, member=member), labels, weights


def one_table(n_rows: int, seed: int, design: Design) -> dict[str, float]:
    """The share of each column's intervals that cover. Empty if the fit has not three classes."""
    table, labels, weights = simulate(n_rows, seed, design.kind, design.is_survey)
    table["luck"] = np.random.default_rng([seed, 1]).normal(size=n_rows)
    is_one_step = bool(design.model.get_params().get("covariates"))
    fitted = [*table.filter(regex="^x"), *COVARIATES * is_one_step]
    model = clone(design.model).fit(table[fitted], sample_weight=weights)
    if len(np.unique(model.labels_)) != 3:
        return {}
    true, start = match_classes(labels, model.labels_).argsort(), time.process_time()
    with warnings.catch_warnings(action="ignore"):
        if is_one_step:
            lines = odds = analysis.covariate_effects(model, table, sample_weight=weights)
        else:
            odds = analysis.predictors(model, table, COVARIATES, sample_weight=weights)
            lines = pd.concat([analysis.outcomes(model, table, ["spend", "churn"], sample_weight=weights), odds])
    seconds, slopes = time.process_time() - start, ODDS[true] - ODDS[true[0]]
    truth = {"spend": MEANS[true], "churn": SHARES[true], "age": slopes[:, 1], "member": slopes[:, 2]}
    covered = {
        name: np.mean(abs(own["estimate"] - truth[name][own["class"]]) < 1.96 * own["standard_error"])
        for name, own in lines[lines["level"] != 0].groupby("column", sort=False)
        if name in truth
    }
    false_alarm = odds.attrs["tests"]["luck"] < 0.05
    return covered | {"all": np.mean([*covered.values()]), "false alarms": false_alarm, "seconds": seconds}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=300)
    parser.add_argument("--rows", type=int, nargs="+", default=[500, 2000])
    parser.add_argument("--only", nargs="+", choices=DESIGNS, default=DESIGNS, metavar="DESIGN")
    parser.add_argument("--jobs", type=int, default=2)
    options, results = parser.parse_args(), []
    for title in options.only:
        for n_rows in options.rows:
            jobs = (delayed(one_table)(n_rows, seed, DESIGNS[title]) for seed in range(options.seeds))
            tables = pd.DataFrame(filter(None, Parallel(options.jobs)(jobs)))
            shares = tables.drop(columns="seconds").mean().map("{:.1%}".format)
            seconds = f"{tables['seconds'].mean():.2f}"
            results.append({"design": title, "rows": n_rows, "tables": len(tables), "seconds": seconds, **shares})
    title = "Coverage of a mean, a share and the odds of a number and a level; and p < 0.05 for a column with no effect"
    show(title, pd.DataFrame(results).fillna(""))


if __name__ == "__main__":
    main()
