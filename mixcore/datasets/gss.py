"""Four items of the 1982 General Social Survey, from the published counts of their 36 patterns."""

from itertools import product

import numpy as np
import pandas as pd

_ITEMS = {
    "purpose": ("good", "depends", "waste of time"),
    "accuracy": ("mostly true", "not true"),
    "understanding": ("good", "fair or poor"),
    "cooperation": ("interested", "cooperative", "impatient"),
}
# A line for each purpose and accuracy. Along it, the three levels of cooperation for each level of understanding.
_COUNTS = (
    (419, 35, 2, 71, 25, 5),
    (270, 25, 4, 42, 16, 5),
    (23, 4, 1, 6, 2, 0),
    (43, 9, 2, 9, 3, 2),
    (26, 3, 0, 1, 2, 0),
    (85, 23, 6, 13, 12, 8),
)


def survey_attitudes() -> pd.DataFrame:
    """A row for each of 1,202 respondents, in an order that means nothing."""
    patterns = pd.DataFrame(product(*_ITEMS.values()), columns=list(_ITEMS))
    rows = np.random.default_rng(0).permutation(np.repeat(np.arange(len(patterns)), np.ravel(_COUNTS)))
    return patterns.iloc[rows].reset_index(drop=True)
