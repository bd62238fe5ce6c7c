"""Random rows from the continuous distributions. The app's first page needs this, and none of the rest."""

import numpy as np

from mixcore.utils.arrays import Floats, Ints


def draw_continuous(
    labels: Ints,
    centres: Floats,
    scales: Floats,
    rng: np.random.Generator,
    degrees: Floats | None = None,
    skews: Floats | None = None,
) -> Floats:
    """One row per label, shape (n, g): Student if `degrees` is given, SAL if `skews` is, else Gaussian."""
    values = rng.standard_normal((len(labels), centres.shape[1]))
    for label, root in enumerate(np.linalg.cholesky(scales)):  # a root per row would take n·g² memory
        values[labels == label] = values[labels == label] @ root.T
    if degrees is not None:
        values *= np.sqrt(degrees[labels] / rng.chisquare(degrees[labels]))[:, None]
    if skews is not None:
        stretch = rng.exponential(size=(len(labels), 1))
        values = stretch * skews[labels] + np.sqrt(stretch) * values
    return centres[labels] + values
