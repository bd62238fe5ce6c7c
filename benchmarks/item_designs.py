"""Questionnaires whose answers go together because of classes, or because of graded traits."""

import numpy as np
import pandas as pd

# The classes, the items, how far a class leans on each in log odds, and the levels.
CLASS_DESIGNS = (
    (2, 8, 1.4, 2),
    (3, 10, 1.4, 2),
    (3, 10, 2, 2),
    (4, 12, 1.7, 2),
    (3, 20, 1.4, 2),
    (5, 20, 1.7, 2),
    (3, 10, 1.3, 5),
)
# The traits, the items and the levels.
TRAIT_DESIGNS = (1, 8, 2), (2, 10, 2), (3, 12, 2), (2, 20, 2), (2, 10, 5)


def _answers(leanings: np.ndarray, n_levels: int, rng: np.random.Generator) -> pd.DataFrame:
    hidden = leanings + rng.logistic(size=leanings.shape)
    return pd.DataFrame(hidden > 0 if n_levels == 2 else 1 + np.digitize(hidden, np.linspace(-2.3, 2.3, n_levels - 1)))


def latent_classes(n_rows: int, n_classes: int, n_items: int, lean: float, n_levels: int, seed: int) -> pd.DataFrame:
    """Any two classes lean in other ways on at least 40% of the items."""
    rng, signs = np.random.default_rng(seed), np.ones((n_classes, n_items))
    while ((signs[:, None] != signs).mean(axis=2) + np.eye(n_classes)).min() < 0.4:
        signs = rng.choice([-1, 1], signs.shape)
    return _answers(lean * signs[rng.integers(n_classes, size=n_rows)], n_levels, rng)


def traits(n_rows: int, n_traits: int, n_items: int, n_levels: int, seed: int) -> pd.DataFrame:
    """Each item loads on one Gaussian trait, and a little on the others."""
    rng = np.random.default_rng(seed)
    loadings = np.eye(n_traits)[np.arange(n_items) % n_traits] * rng.uniform(1, 2.2, (n_items, 1))
    loadings += rng.normal(0, 0.3, loadings.shape)
    return _answers(rng.normal(size=(n_rows, n_traits)) @ loadings.T + rng.normal(0, 0.7, n_items), n_levels, rng)
