"""The profiles of the classes as one long table."""

from typing import Any

import numpy as np
import pandas as pd

from mixcore.analysis.classified import classified


def class_profiles(model: Any, X: Any = None, *, sample_weight: Any = None) -> pd.DataFrame:
    """Each class's mean or level shares in every fitted column, with the most telling column first.

    Any scales that describe the classes come before the columns.

    Rows count by their posterior probabilities. Over the rows that have a value,

        estimate_k = Σ_i w_i·τ_ik·x_i / Σ_i w_i·τ_ik

    where x is a number, or the indicator of a level. The standard error is that of a weighted mean, with the τ taken as
    known. A rating has its mean, and with four levels or more also the share of its "top two".

    Parameters
    ----------
    model : Result or fitted estimator
        A `Result` brings its own table and weights. Give any further argument by name.
    X : DataFrame or array-like of shape (n_rows, n_columns)
        With an estimator: a table that holds the fitted columns.
    sample_weight : array-like of shape (n_rows,) or SurveyWeights, optional
        With an estimator: the rows' weights, as in `fit`.

    Returns
    -------
    lines : DataFrame
        A line for each `column`, `level` and `class`, where a mean has no level. It holds the `estimate`, its
        `standard_error`, the `overall` value, and the `contrast` with that in standard deviations. For a level with the
        overall share p, that deviation is taken as √(p·(1 − p) + 0.02), so that a rare level does not stand out. After
        a fit with adjusters the values are adjusted, and `adjusted_for` names those.
    """
    result = classified(model, X, sample_weight)
    profiles = [*(scale for scale in result.summary_profiles if scale.name not in result.kinds), *result.profiles]
    lines = []
    for profile in profiles:
        for measure in profile.measures:
            by_class = zip(measure.values, measure.errors, measure.contrasts, strict=True)
            for label, (value, error, contrast) in enumerate(by_class):
                lines.append((profile.name, measure.level, label, value, error, measure.overall, contrast))
        if (top := profile.top_shares) is not None:
            for label, share in enumerate(top[:-1]):
                lines.append((profile.name, "top two", label, share, np.nan, top[-1], np.nan))
    headings = ["column", "level", "class", "estimate", "standard_error", "overall", "contrast"]
    table, adjusters = pd.DataFrame(lines, columns=headings), profiles[0].adjusted_for if profiles else ()
    return table.assign(adjusted_for=", ".join(map(str, adjusters))) if adjusters else table
