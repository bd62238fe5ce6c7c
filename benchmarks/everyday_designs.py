"""Tables like those that analysts bring, each with one group and with several.

Several break every model's assumptions on purpose: gamma and beta columns, counts that share a hidden rate, a spend
that is a product of two other columns. The suite is a fixed yardstick, so add to it and do not adjust it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

Maker = Callable[[np.ndarray, np.random.Generator], dict[str, np.ndarray]]


def _columns(stem: str, values: np.ndarray) -> dict[str, np.ndarray]:
    return {f"{stem}{index + 1}": column for index, column in enumerate(values.T)}


def _pattern(labels: np.ndarray, n_columns: int) -> np.ndarray:
    """1 where a column is high in the row's group, else 0. Each group is high in different columns."""
    return (np.arange(n_columns) % (labels.max() + 1) == labels[:, None]).astype(float)


def _correlated(n_rows: int, n_columns: int, correlation: float, rng: np.random.Generator) -> np.ndarray:
    shared, own = rng.normal(size=(n_rows, 1)), rng.normal(size=(n_rows, n_columns))
    return np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own


def lognormal_money(labels, rng):
    logs = 3 + 2.2 * _pattern(labels, 4) + 0.8 * _correlated(len(labels), 4, 0.4, rng)
    return _columns("spend", np.exp(logs).round(2))


def gamma_money(labels, rng):
    return _columns("cost", rng.gamma([1.5, 2, 3, 5], 20 * np.exp(2 * _pattern(labels, 4))).round(2))


def overdispersed_counts(labels, rng):
    means = np.array([2, 3, 1.5, 4, 2.5, 3]) * np.exp(2 * _pattern(labels, 6))
    return _columns("visits", rng.poisson(rng.gamma(1.5, means / 1.5)))


def dependent_counts(labels, rng):
    logs = 1.3 + 1.8 * _pattern(labels, 5) + 0.6 * _correlated(len(labels), 5, 0.6, rng)
    return _columns("orders", rng.poisson(np.exp(logs)))


def zero_heavy_counts(labels, rng):
    means = 2.5 * np.exp(1.6 * _pattern(labels, 6))
    counts = rng.poisson(means * np.hstack([np.ones((len(labels), 3)), rng.gamma(4, 1 / 4, (len(labels), 3))]))
    return _columns("claims", counts * (rng.random(counts.shape) > 0.35))


def zero_heavy_money(labels, rng):
    high = _pattern(labels, 6)
    amounts = np.exp(3 + 2 * high + 0.7 * _correlated(len(labels), 6, 0.3, rng)).round(2)
    return _columns("spend", amounts * (rng.random(high.shape) < 0.5 + 0.25 * high))


def recency_frequency_spend(labels, rng):
    days, orders, basket = np.array([[40, 4, 40], [8, 25, 90], [250, 0.7, 15]], float)[labels].T
    frequency = 1 + rng.poisson(rng.gamma(4, orders / 4))
    spend = frequency * basket * rng.lognormal(0, 0.35, len(labels))
    return {"recency": np.ceil(rng.gamma(2, days / 2)), "frequency": frequency, "spend": spend.round(2)}


def wide(labels, rng):
    return _columns("x", 1.5 * _pattern(labels, 25) + rng.normal(size=(len(labels), 25)))


def more_columns_than_rows(labels, rng):
    factors = rng.normal(size=(len(labels), 2)) @ rng.normal(0, 0.6, (2, 200))
    return _columns("gene", 1.3 * _pattern(labels, 200) + factors + rng.normal(size=factors.shape))


def few_telling(labels, rng):
    values = rng.normal(size=(len(labels), 40))
    values[:, :3] += 3.5 * _pattern(labels, 3)
    return _columns("x", values)


def few_telling_mixed(labels, rng):
    size = len(labels), 5
    return (
        _columns("score", 3.5 * _pattern(labels, 3) + rng.normal(size=(len(labels), 3)))
        | _columns("amount", np.exp(3 + _correlated(*size, 0.5, rng)).round(2))
        | _columns("calls", rng.negative_binomial(2, 0.3, size))
        | _columns("region", rng.choice(list("abcd"), size))
        | _columns("flag", rng.choice(["no", "yes"], size, p=[0.7, 0.3]))
    )


def bounded(labels, rng):
    means = 0.15 + 0.6 * _pattern(labels, 4)
    shares = 100 * rng.beta(6 * means, 6 * (1 - means))
    return _columns("percent", shares.round(1)) | {"age": rng.integers(18, 70, len(labels))}


def ratings(labels, rng):
    latent = 1.6 * _pattern(labels, 12) - 0.6 + rng.normal(size=(len(labels), 12))
    return _columns("item", 1 + np.digitize(latent, [-1.3, -0.4, 0.4, 1.3]))


def ratings_with_a_style(labels, rng):
    latent = 1.8 * _pattern(labels, 16) - 0.5 + _correlated(len(labels), 16, 0.4, rng)
    return _columns("item", 1 + np.digitize(latent, [-1.3, -0.4, 0.4, 1.3]))


@dataclass(frozen=True)
class EverydayDesign:
    make: Maker
    n_rows: int
    n_groups: int

    def sample(self, seed: int, n_rows: int | None = None) -> tuple[pd.DataFrame, np.ndarray]:
        rng, weights = np.random.default_rng(seed), np.linspace(2, 1, self.n_groups)
        labels = rng.choice(self.n_groups, n_rows or self.n_rows, p=weights / weights.sum())
        return pd.DataFrame(self.make(labels, rng)), labels


_SUITE = (
    (lognormal_money, 800, 3),
    (gamma_money, 800, 3),
    (overdispersed_counts, 800, 3),
    (dependent_counts, 800, 3),
    (zero_heavy_counts, 800, 2),
    (zero_heavy_money, 800, 3),
    (recency_frequency_spend, 1000, 3),
    (wide, 150, 3),
    (more_columns_than_rows, 60, 3),
    (few_telling, 300, 3),
    (few_telling_mixed, 500, 3),
    (bounded, 600, 2),
    (ratings, 600, 3),
    (ratings_with_a_style, 800, 4),
)
DESIGNS = {
    (make.__name__.replace("_", " "), size): EverydayDesign(make, n_rows, size)
    for make, n_rows, n_groups in _SUITE
    for size in (1, n_groups)
}
