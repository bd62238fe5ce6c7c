"""A simulated customer table, of the kind that analysts bring."""

import numpy as np
import pandas as pd

from mixcore.utils.arrays import Floats, draw_categories

_REGIONS = np.array(["North", "South", "East", "West"])


def _pick(levels: np.ndarray, shares: Floats, rng: np.random.Generator) -> np.ndarray:
    return levels[draw_categories(shares / shares.sum(axis=1, keepdims=True), rng)]


def customers(n_rows: int = 1500) -> pd.DataFrame:
    """Skewed amounts, overdispersed counts and extra zeros, in four segments."""
    rng = np.random.default_rng(2)
    segments = rng.choice(4, n_rows, p=[0.4, 0.27, 0.21, 0.12])

    def by_segment(*values: float) -> Floats:
        return np.array(values)[segments]

    orders = 1 + rng.negative_binomial(6, 6 / (6 + by_segment(1.5, 22, 9, 5)))
    channels = np.array([[5, 1, 4], [2, 7, 1], [7, 2, 1], [2, 1, 7.0]])[segments]
    table = {
        "customer_id": [f"C{number:05}" for number in range(1, n_rows + 1)],
        "orders": orders,
        "average_basket": rng.lognormal(np.log(by_segment(45, 38, 22, 190)), 0.32).round(2),
        "days_since_order": rng.lognormal(np.log(by_segment(170, 9, 30, 50)), 0.55).round().astype(int),
        "discount_share": rng.beta(by_segment(2, 2, 9, 1.5), by_segment(12, 14, 7, 22)).round(3),
        "returns": rng.poisson(by_segment(0.3, 1.5, 3, 0.6)) * (rng.random(n_rows) < 0.7),
        "channel": _pick(np.array(["web", "app", "store"]), channels, rng),
        "newsletter": np.where(rng.random(n_rows) < by_segment(0.2, 0.7, 0.9, 0.35), "yes", "no"),
        "age": rng.normal(by_segment(44, 35, 41, 55), 11).clip(18, 90).round().astype(int),
        "region": _pick(_REGIONS, np.where(segments[:, None] == 3, [1, 2.5, 1, 1], 1), rng),
        "churned": np.where(rng.random(n_rows) < by_segment(0.45, 0.05, 0.25, 0.12), "yes", "no"),
    }
    return pd.DataFrame(table)
