"""A simulated survey and a simulated customer table, of the kind that analysts bring. No one in them is real."""

import numpy as np
import pandas as pd

from mixcore.utils.arrays import Floats, draw_categories

_AGREEMENT = ["Strongly disagree", "Disagree", "Neither", "Agree", "Strongly agree"]
_THEMES = (
    ("I compare prices", "I wait for offers", "I keep to a budget", "I buy store brands", "Coupons are worth it"),
    ("Quality comes first", "I read the labels", "I buy local food", "I pay more for organic", "I avoid packaging"),
    ("I shop in a hurry", "I order online", "I buy ready meals", "Queues put me off", "Parking matters"),
    ("I enjoy cooking", "I try new recipes", "I like to browse", "I ask staff for advice", "I cook for guests"),
    ("I stay with one shop", "I buy the same things", "I write a list", "I trust big brands", "I shop on a set day"),
)
_REGIONS = np.array(["North", "South", "East", "West"])


def _pick(levels: np.ndarray, shares: Floats, rng: np.random.Generator) -> np.ndarray:
    return levels[draw_categories(shares / shares.sum(axis=1, keepdims=True), rng)]


def shopper_survey(n_rows: int = 900) -> pd.DataFrame:
    """25 ratings on five themes in four segments. People differ in how readily they agree, and skip a few answers."""
    rng = np.random.default_rng(1)
    segments = rng.choice(4, n_rows, p=[0.34, 0.27, 0.23, 0.16])
    by_theme = [
        [1.2, -0.7, -0.2, -0.3, 0.5],
        [-0.5, -0.3, 1.3, -0.9, -0.3],
        [-0.7, 1.2, -0.7, 1.1, -0.6],
        [-0.5, 0.3, -1, -0.6, 1.4],
    ]
    leanings = np.repeat(by_theme, 5, axis=1) * rng.uniform(0.5, 1.2, 25) + rng.normal(0.15, 0.25, 25)
    opinions = leanings[segments] + 0.25 * rng.normal(size=(n_rows, 1)) + 0.9 * rng.normal(size=(n_rows, 25))
    answers = np.array(_AGREEMENT)[np.digitize(opinions, [-1.4, -0.5, 0.4, 1.4])]
    table = pd.DataFrame(answers, columns=[item for theme in _THEMES for item in theme])
    return table.mask(rng.random(table.shape) < 0.02).assign(
        age=rng.normal(np.array([42, 34, 45, 62])[segments], 11).clip(18, 90).round().astype(int),
        region=_pick(_REGIONS, np.ones((n_rows, 4)), rng),
        children=np.where(rng.random(n_rows) < np.array([0.55, 0.45, 0.3, 0.1])[segments], "yes", "no"),
    )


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
        "region": _pick(_REGIONS, 1 + 1.5 * (segments[:, None] == 3) * np.array([0, 1, 0, 0]), rng),
        "churned": np.where(rng.random(n_rows) < by_segment(0.45, 0.05, 0.25, 0.12), "yes", "no"),
    }
    return pd.DataFrame(table)
