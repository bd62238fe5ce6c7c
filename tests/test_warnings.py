"""A dependency's notice of a coming change fails the tests."""

import warnings

import numpy as np
import pandas as pd
import pytest


@pytest.mark.parametrize(
    ("category", "text"),
    [
        (DeprecationWarning, "changes"),
        (PendingDeprecationWarning, "changes"),
        (FutureWarning, "changes"),
        (pd.errors.Pandas4Warning, "changes"),
        (np.exceptions.VisibleDeprecationWarning, "This is deprecated"),
        (UserWarning, "The default changes in a future version"),
    ],
)
def test_a_deprecation_in_a_dependency_is_an_error(category, text):
    with pytest.raises(category):
        warnings.warn_explicit(text, category, "site-packages/library/core.py", 1, module="library.core")
