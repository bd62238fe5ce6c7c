"""The exceptions and the warning that Mixcore raises."""

import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """Something the user can mend. The message names the column, row or option, and the remedy."""


class FitCancelled(Exception):
    """A callback stopped the fit. The estimator is left as it was before the call."""


class MixcoreWarning(UserWarning):
    """The result stands, but something about the table or the fit deserves a look."""


def warn(notes: Iterable[str]) -> None:
    for note in notes:
        warnings.warn(note, MixcoreWarning, stacklevel=3)
