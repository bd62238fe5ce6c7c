"""Random rows from the continuous distributions. It imports no SciPy, so that the app's first page can use it."""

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
    """Draw a row from the class of each label: Student if `degrees` is given, SAL if `skews` is, else Gaussian.

    Parameters
    ----------
    labels : ndarray of shape (n,)
    centres : ndarray of shape (K, g)
    scales : ndarray of shape (K, g, g)
    rng : numpy.random.Generator
    degrees : ndarray of shape (K,), optional
    skews : ndarray of shape (K, g), optional

    Returns
    -------
    ndarray of shape (n, g)
    """
    values = rng.standard_normal((len(labels), centres.shape[1]))
    for label, root in enumerate(np.linalg.cholesky(scales)):  # a root per row would take n·g² memory
        values[labels == label] = values[labels == label] @ root.T
    if degrees is not None:
        values *= np.sqrt(degrees[labels] / rng.chisquare(degrees[labels]))[:, None]
    if skews is not None:
        stretch = rng.exponential(size=(len(labels), 1))
        values = stretch * skews[labels] + np.sqrt(stretch) * values
    return centres[labels] + values
