"""The dependence that differs most between a copula's classes, in a sentence."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mixcore.data.titles import Titles


def most_different(parameters: pd.DataFrame, class_names: Sequence[str], titles: Titles) -> str:
    """From a copula's `parameters()`. Gaps are in standard errors, so a small class's noise does not lead."""
    lines = parameters[parameters["parameter"] == "correlation"]
    if len(class_names) < 2 or lines.empty:
        return ""
    values, lows, highs = (lines[name].to_numpy().reshape(len(class_names), -1) for name in ("value", "low", "high"))
    gaps, variances = values[:, None] - values, np.square((highs - lows) / (2 * ndtri(0.975)))
    if not gaps.any():
        return "All classes have the same correlations."
    has_intervals = not np.isnan(variances).any()
    scores = gaps / np.sqrt(variances[:, None] + variances + 1e-12) if has_intervals else gaps
    high, low, pair = np.unravel_index(scores.argmax(), scores.shape)
    names = [lines[key].iloc[pair] for key in ("column", "detail")]
    first, second = (titles.phrase(name) + titles.ends.get(name, "") for name in names)
    one, other = (
        f"{values[label, pair]:z.2f}".replace("-", "−") + f" in {class_names[label]}" for label in (high, low)
    )
    sentence = f"The classes differ most in how {first} goes with {second}: the correlation is {one}, and {other}."
    n_gaps = values.size * (len(values) - 1) // 2
    if has_intervals and scores.max() < -ndtri(0.025 / n_gaps):
        sentence += " A gap of that size could be chance."
    return sentence
