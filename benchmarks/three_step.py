"""How often the 95% intervals of `analysis.outcomes` and `analysis.predictors` cover, at an entropy near 0.7."""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import softmax

from benchmarks.common import match_classes, show
from mixcore import EMMD, analysis
from mixcore.utils.arrays import draw_categories

ODDS = np.array([[0, 0, 0], [0, 0.7, -0.5], [-0.2, -0.6, 0.6]])  # by class: intercept, age, member
MEANS, SHARES = np.array([0.0, 1.0, 2.0]), np.array([0.2, 0.5, 0.7])
DESIGNS = {
    "8 yes-no items": {"kind": "items"},
    **{f"4 measurements, {code}": {"kind": "numbers", "covariance": code} for code in ("EEE", "VVI", "VVV")},
    "skewed and mixed, margins auto": {"kind": "mixed"},
    "items, survey weights, 15% missing": {"kind": "items", "is_survey": True},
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


def one_table(n_rows: int, seed: int, design: dict) -> pd.DataFrame:
    table, labels, weights = simulate(n_rows, seed, design["kind"], design.get("is_survey", False))
    settings = {"covariance": design.get("covariance", "VVI"), "margins": "auto" if design["kind"] == "mixed" else None}
    model = EMMD(3, **settings).fit_quietly(table.filter(regex="^x"), weights)
    true = match_classes(labels, model.labels_).argsort()
    with warnings.catch_warnings(action="ignore"):
        means = analysis.outcomes(model, table, ["spend", "churn"], sample_weight=weights)
        odds = analysis.predictors(model, table, ["age", "member"], sample_weight=weights)
    means, odds = means[means["level"] != 0], odds[odds["column"] != "(intercept)"]
    truth = [*MEANS[true], *SHARES[true], *(ODDS[true[1:], 1:] - ODDS[true[0], 1:]).T.ravel()]
    lines = pd.concat([means, odds])
    entropy = analysis.fit_statistics(model, table, sample_weight=weights)["entropy"]
    return lines.assign(covered=abs(lines["estimate"] - truth) < 1.96 * lines["standard_error"], entropy=entropy)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=300)
    parser.add_argument("--rows", type=int, nargs="+", default=[500, 2000])
    parser.add_argument("--only", default="", help="the designs whose names hold this")
    options, results = parser.parse_args(), []
    for title, design in ((title, design) for title, design in DESIGNS.items() if options.only in title):
        for n_rows in options.rows:
            lines = pd.concat(Parallel(2)(delayed(one_table)(n_rows, seed, design) for seed in range(options.seeds)))
            shares = lines.groupby("column", sort=False)["covered"].mean().map("{:.1%}".format)
            results.append(
                {"fitted columns": title, "rows": n_rows, "entropy": f"{lines['entropy'].mean():.2f}", **shares}
            )
    show(f"Coverage over {options.seeds} tables: a mean, a share, and the odds of a number and of a level", results)


if __name__ == "__main__":
    main()
