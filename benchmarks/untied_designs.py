"""Tables in which no column is made from another, though some answers hardly ever go together."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import expit


def _classes(rng: np.random.Generator, n_rows: int, n_classes: int) -> np.ndarray:
    return rng.choice(n_classes, n_rows, p=rng.dirichlet(np.full(n_classes, 5)))


def _log_uniform(rng: np.random.Generator, low: float, high: float, size: int | None = None) -> np.ndarray:
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def all_or_nothing(rng: np.random.Generator, n_rows: int, n_items: int) -> np.ndarray:
    """One class says yes throughout and the other no, each with 1% to 15% of errors."""
    return _classes(rng, n_rows, 2)[:, None] ^ (rng.random((n_rows, n_items)) < _log_uniform(rng, 0.01, 0.15))


def sharp_classes(rng: np.random.Generator, n_rows: int, n_items: int) -> np.ndarray:
    """Two to four classes, each with a pattern of its own."""
    patterns = rng.integers(2, size=(rng.integers(2, 5), n_items))
    is_error = rng.random((n_rows, n_items)) < _log_uniform(rng, 0.01, 0.15)
    return patterns[_classes(rng, n_rows, len(patterns))] ^ is_error


def diagnostic_tests(rng: np.random.Generator, n_rows: int, n_items: int) -> np.ndarray:
    """Each test misses 0.5% to 40% of the ill, and flags 0.2% to 10% of the well."""
    misses, alarms = _log_uniform(rng, 0.005, 0.4, n_items), _log_uniform(rng, 0.002, 0.1, n_items)
    is_ill = rng.random((n_rows, 1)) < rng.uniform(0.1, 0.6)
    return rng.random((n_rows, n_items)) < np.where(is_ill, 1 - misses, alarms)


def a_silent_class(rng: np.random.Generator, n_rows: int, n_items: int) -> np.ndarray:
    """One of three classes says yes to 0 to 3% of the items."""
    shares = np.vstack([np.full(n_items, rng.uniform(0, 0.03)), rng.uniform(0.1, 0.95, (2, n_items))])
    return rng.random((n_rows, n_items)) < shares[_classes(rng, n_rows, 3)]


def a_steep_trait(rng: np.random.Generator, n_rows: int, n_items: int) -> np.ndarray:
    """Nearly a Guttman scale: whoever refuses an easy item refuses the hard ones."""
    leanings = rng.uniform(1.5, 6) * (rng.normal(size=(n_rows, 1)) - rng.normal(size=n_items))
    return rng.random(leanings.shape) < expit(leanings)


def rare_ticks(rng: np.random.Generator, n_rows: int, n_items: int) -> np.ndarray:
    return rng.random((n_rows, n_items)) < _log_uniform(rng, 0.01, 0.4, n_items)


ITEM_DESIGNS: dict[str, Callable[[np.random.Generator, int, int], np.ndarray]] = {
    make.__name__.replace("_", " "): make
    for make in (all_or_nothing, sharp_classes, diagnostic_tests, a_silent_class, a_steep_trait, rare_ticks)
}


def untied_items(name: str, seed: int) -> pd.DataFrame:
    """Yes-no answers of 150 to 2,000 people to 4 to 15 items."""
    rng = np.random.default_rng([seed, *name.encode()])
    is_yes = ITEM_DESIGNS[name](rng, int(_log_uniform(rng, 150, 2000)), rng.integers(4, 16))
    return pd.DataFrame(np.where(is_yes, "yes", "no")).add_prefix("item ")
