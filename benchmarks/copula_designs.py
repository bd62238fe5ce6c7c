"""Tables whose columns depend on each other within each class."""

import numpy as np
import pandas as pd
from scipy import stats


def random_correlations(size: int, rng: np.random.Generator) -> np.ndarray:
    """From two factors, with correlations up to about 0.8."""
    loadings = rng.normal(size=(size, 2))
    covariances = loadings @ loadings.T + 0.7 * np.eye(size)
    return covariances / np.sqrt(np.outer(covariances.diagonal(), covariances.diagonal()))


def copula_table(n_classes: int, n_rows: int, seed: int, is_skewed: bool) -> tuple[pd.DataFrame, np.ndarray, dict]:
    """Two measurements, two counts, a rating and a yes or no. Neighbouring classes lie three deviations apart."""
    rng = np.random.default_rng([seed, n_classes])
    labels, latent = rng.choice(n_classes, n_rows, p=rng.dirichlet([15] * n_classes)), np.empty((n_rows, 6))
    for label in range(n_classes):
        latent[labels == label] = rng.multivariate_normal(
            np.zeros(6), random_correlations(6, rng), (labels == label).sum()
        )
    measures = 3.0 * np.column_stack([labels % 2, labels // 2]) + latent[:, :2]
    rates, shares = rng.uniform(2, 12, (n_classes, 2))[labels], stats.norm.cdf(latent[:, 2:4])
    counts = stats.nbinom.ppf(shares, 2, 2 / (2 + rates)) if is_skewed else stats.poisson.ppf(shares, rates)
    hidden = latent[:, 4:] + rng.normal(0, 0.6, (n_classes, 2))[labels]
    columns = [*(np.exp(0.6 * measures) if is_skewed else measures).T, *counts.T]
    columns += [np.digitize(hidden[:, 0], [-1.2, -0.4, 0.4, 1.2]), hidden[:, 1] > 0]
    kinds = dict.fromkeys(["size", "spend"], "continuous") | dict.fromkeys(["visits", "calls"], "count")
    kinds |= {"rating": "ordinal", "member": "binary"}
    return pd.DataFrame(dict(zip(kinds, columns, strict=True))), labels, kinds


def rating_table(n_rows: int) -> pd.DataFrame:
    """25 ratings from 1 to 5 in three classes, which share a response style."""
    rng = np.random.default_rng(0)
    centres = rng.normal(0, 0.8, (3, 25))[rng.integers(3, size=n_rows)]
    hidden = centres + 0.6 * rng.normal(size=(n_rows, 1)) + 0.8 * rng.normal(size=(n_rows, 25))
    return pd.DataFrame(np.digitize(hidden, [-1.3, -0.4, 0.4, 1.3]) + 1).add_prefix("q")
