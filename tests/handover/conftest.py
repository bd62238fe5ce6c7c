import numpy as np
import pandas as pd
import pytest

from mixcore import EMMD, Result

SCALE = ["Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree"]
BRANDS = ["=1+1", "a*", "ab", "1-2", '<b>"Ö"&']  # a formula, a wildcard, what it matches, a date and markup
PROFILED = ["born", "region"]


def customers(n_rows=600, seed=0):
    """Three overlapping classes in columns of every kind, with missing cells."""
    rng = np.random.default_rng(seed)
    labels = rng.choice(3, n_rows, p=[0.5, 0.3, 0.2])
    table = pd.DataFrame(
        {
            "spend": rng.lognormal(7 + 0.8 * labels, 0.4).round(2),
            "visits": rng.poisson(np.array([2, 9, 4])[labels]),
            "=liking": np.array(SCALE)[np.array([2, 0, 1])[labels] + rng.integers(3, size=n_rows)],
            "brand": np.array(BRANDS)[labels + rng.integers(3, size=n_rows)],
            "joined": pd.Timestamp("2020-01-01") + pd.to_timedelta(200 * labels + rng.integers(500, size=n_rows), "D"),
            "member": rng.random(n_rows) < 0.2 + 0.3 * labels,
            "born": rng.normal(1972 + 3 * labels, 9).round(),
            "region": rng.choice(["North", "South", "West"], n_rows),
        }
    )
    for name in ("spend", "=liking", "brand", "joined", "born"):
        table[name] = table[name].mask(rng.random(n_rows) < 0.05)
    return table


def segmented(table, weights=None, size=3):
    kinds = {"visits": "count", "joined": "continuous"} | dict.fromkeys(PROFILED, "ignore")
    model = EMMD(size, covariance="VVI", kinds=kinds, n_init=2).fit(table, sample_weight=weights)
    return Result(model, table, sample_weight=weights, profile_columns=PROFILED)


@pytest.fixture(scope="package")
def result():
    named = segmented(customers())
    named.rename(0, '=HYPERLINK("x")')
    return named
