"""The verdict: which classes describe the rows, whether gaps part them, and how sure that is."""

from collections.abc import Hashable
from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd

from mixcore.models.auto.gaps import Gap

GROUPS, COLUMN, CONTINUUM, NOTHING = "groups", "column", "continuum", "nothing"
STRONG, MODERATE, WEAK = "strong", "moderate", "weak"
FAIRLY_STABLE = 0.7  # in a class's mean Jaccard index, after Hennig
NEARLY_ALWAYS, MOSTLY = 0.8, 0.5  # of the repeats of the search


@dataclass(frozen=True, eq=False, repr=False)
class Verdict:
    """What `AutoMixture` found. It prints as its headline and reasons.

    Attributes
    ----------
    n_components : int
        The number of classes, K.
    n_groups : int
        The number of sets of classes that gaps part; 1 if there is no gap.
    finding : "groups", "column", "continuum" or "nothing"
        Gaps part the classes; they only repeat the columns in `restates`; they, or the columns, shade into each other;
        or none of these.
    strength : "strong", "moderate" or "weak"
        Of the evidence for this K.
    sizes : tuple of int
        The K that the evidence is for, and then any others that are about as likely.
    gaps : tuple of Gap
        The pairs of neighbouring classes that decide `n_groups`, each with the histogram that was tested.
    n_repeats : int
        How often the whole search was repeated. If it was, `evidence` says how often each K `came_up`, and `classes`
        has each one's `stability`.
    """

    n_components: int
    runner_up: int | None
    strength: str
    headline: str
    reasons: tuple[str, ...]
    evidence: pd.DataFrame
    finding: str = ""
    sizes: tuple[int, ...] = ()
    restates: tuple[Hashable, ...] = ()
    classes: pd.DataFrame | None = None
    axes: pd.DataFrame | None = None  # a continuum's loadings
    n_rows: float = np.nan  # that the search saw
    least_visible: float = np.nan  # how far apart two equal groups would have had to be
    are_segments: bool = False  # whether the analyst's bounds chose these classes, and not the evidence alone
    n_groups: int = 1
    gaps: tuple[Gap, ...] = ()
    n_repeats: int = 0

    def __repr__(self) -> str:
        return "\n".join([self.headline, *(f"- {reason}" for reason in self.reasons)])

    def _repr_html_(self) -> str:
        reasons = "".join(f"<li>{escape(reason)}</li>" for reason in self.reasons)
        return f'<div class="tex2jax_ignore mathjax_ignore"><b>{escape(self.headline)}</b><ul>{reasons}</ul></div>'
