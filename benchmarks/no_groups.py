"""Tables that hold one group, each awkward in its own way."""

from collections.abc import Callable

import numpy as np
import pandas as pd

Table = tuple[pd.DataFrame, dict[str, str]]


def _blob(n_rows: int, n_columns: int, rng: np.random.Generator) -> np.ndarray:
    """Standard normal columns with random correlations, mostly positive."""
    loadings = rng.normal([0.9, 0], [0.3, 0.5], (n_columns, 2))
    values = rng.standard_normal((n_rows, 2)) @ loadings.T + rng.standard_normal((n_rows, n_columns))
    return values / np.sqrt(1 + (loadings**2).sum(axis=1))


def _of_kind(values: np.ndarray, kind: str) -> Table:
    table = pd.DataFrame(values).add_prefix(f"{kind} ")
    return table, dict.fromkeys(table, kind)


def _independent(n_rows: int, rng: np.random.Generator) -> Table:
    columns = {f"binary {index}": rng.random(n_rows) < rng.uniform(0.2, 0.8) for index in range(3)}
    columns |= {f"nominal {index}": rng.choice(4, n_rows, p=rng.dirichlet([5] * 4)) for index in range(3)}
    columns |= {f"count {index}": rng.poisson(rng.uniform(1, 8), n_rows) for index in range(2)}
    return pd.DataFrame(columns), {name: name.split()[0] for name in columns}


NO_GROUPS: dict[str, Callable[[int, np.random.Generator], Table]] = {
    "one Gaussian": lambda n, rng: _of_kind(_blob(n, 5, rng), "continuous"),
    "one skewed blob (lognormal)": lambda n, rng: _of_kind(np.exp(0.8 * _blob(n, 4, rng)), "continuous"),
    "one skewed blob (mixed exponentials)": lambda n, rng: _of_kind(
        rng.exponential(size=(n, 3)) @ rng.standard_normal((3, 3)), "continuous"
    ),
    "one skewed blob (SAL)": lambda n, rng: _of_kind(
        (stretch := rng.exponential(size=(n, 1))) * rng.normal(0, 1.5, 3) + np.sqrt(stretch) * _blob(n, 3, rng),
        "continuous",
    ),
    "one heavy-tailed blob": lambda n, rng: _of_kind(
        _blob(n, 4, rng) / np.sqrt(rng.chisquare(3, (n, 1))), "continuous"
    ),
    "one uniform cube": lambda n, rng: _of_kind(rng.random((n, 3)), "continuous"),
    "independent discrete columns": _independent,
    "one blob cut into Likert items": lambda n, rng: _of_kind(
        np.digitize(_blob(n, 8, rng) + rng.normal(0, 0.3, 8), [-1.3, -0.5, 0.3, 1.1]) + 1, "ordinal"
    ),
    "one skewed count": lambda n, rng: _of_kind(rng.negative_binomial(2, 0.1, (n, 1)), "count"),
    "overdispersed counts": lambda n, rng: _of_kind(rng.poisson(np.exp(1.5 + 0.6 * _blob(n, 4, rng))), "count"),
}
