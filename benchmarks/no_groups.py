"""Tables that hold one group, each awkward in its own way; and copies of any table that hold none."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats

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
CLOUDS = tuple(NO_GROUPS)[:5]  # Gaussian, skewed or heavy-tailed


def _bent(n_rows: int, rng: np.random.Generator) -> Table:
    values = rng.standard_normal((n_rows, 3)) * [1, 0.4, 1]
    values[:, 1] += 0.6 * values[:, 0] ** 2
    return _of_kind(values, "continuous")


def _ring(n_rows: int, rng: np.random.Generator) -> Table:
    angles = rng.uniform(0, 2 * np.pi, n_rows)
    return _of_kind(np.column_stack([np.cos(angles), np.sin(angles)]) + rng.normal(0, 0.15, (n_rows, 2)), "continuous")


def _slab(n_rows: int, rng: np.random.Generator) -> Table:
    return _of_kind(rng.random((n_rows, 2)) @ rng.standard_normal((2, 2)), "continuous")


def _wide(n_rows: int, rng: np.random.Generator) -> Table:
    return _of_kind(_blob(n_rows // 4, 60, rng), "continuous")


def _mixed(n_rows: int, rng: np.random.Generator) -> Table:
    hidden = _blob(n_rows, 8, rng).T
    columns = {"continuous a": hidden[0], "continuous b": np.exp(hidden[1]), "continuous c": hidden[2].clip(0)}
    columns |= {"count": rng.poisson(np.exp(0.7 * hidden[3])), "ordinal": np.digitize(hidden[4], [-1, 0, 1])}
    columns |= {f"binary {index}": line > rng.normal(0, 0.5) for index, line in enumerate(hidden[5:])}
    return pd.DataFrame(columns), {name: name.split()[0] for name in columns}


# No single class fits these well, and yet no gap parts them.
NO_GAP = {"a banana": _bent, "one ring": _ring, "a slanted slab": _slab, "a wide blob": _wide, "a mixed blob": _mixed}


def shuffled(table: pd.DataFrame, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    return table.apply(lambda column: column.iloc[rng.permutation(len(table))].reset_index(drop=True))


def twin(table: pd.DataFrame, seed: int) -> pd.DataFrame:
    """From one Gaussian copula, with the table's own margins and the correlations of its normal scores."""
    scores = stats.norm.ppf(table.rank().to_numpy(float) / (table.count().to_numpy() + 1))
    correlations = np.nan_to_num(pd.DataFrame(scores).corr().to_numpy()) + 1e-6 * np.eye(table.shape[1])
    values, axes = np.linalg.eigh(correlations)
    drawn = np.random.default_rng(seed).normal(size=table.shape) @ (axes * np.sqrt(values.clip(0))).T
    places = drawn.argsort(axis=0).argsort(axis=0)
    columns = {name: table[name].dropna().sort_values() for name in table}
    return pd.DataFrame(
        {
            name: cells.iloc[order * len(cells) // len(table)].reset_index(drop=True)
            for (name, cells), order in zip(columns.items(), places.T, strict=True)
        }
    )
