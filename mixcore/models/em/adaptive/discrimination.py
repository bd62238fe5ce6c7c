"""Which columns do not discriminate between the classes, and can have one distribution for all of them."""

from collections.abc import Sequence

from mixcore.models.em.adaptive.candidates import MarginCandidates, Selection
from mixcore.models.em.adaptive.covariances import Residuals
from mixcore.models.em.adaptive.links import Tree
from mixcore.models.em.adaptive.scoring import Evidence

_LONGEST_CHAIN = 3  # of correlations, along which a discriminating column keeps others beside it


def nondiscriminating_sets(
    selection: Selection, trees: Sequence[Tree], evidence: Evidence, residuals: Residuals
) -> list[set[MarginCandidates]]:
    """Step 4 of `Chooser.propose`: one or two plausible sets of non-discriminating columns.

    The first has every column whose BIC is clearly lower in one population than in the classes. The second has only
    the discrete ones among them, since a continuous column may tell the classes apart by its correlations.

    The model makes the two kinds of column independent. So columns that depend on each other stay together: the items
    of a trait, a tree of direct effects, and correlated continuous columns. At least one column discriminates.
    """
    pooled = {candidates for candidates, option in selection.items() if not evidence.discriminates(option)}
    for tree in trees:
        if tree.pooled_bic < tree.bic:
            pooled.update(tree.members)
        else:
            pooled.difference_update(tree.members)
    items = {candidates for candidates, option in selection.items() if option.has_trait}
    pooled = _all_or_none(pooled, items)
    joint = {candidates for candidates, option in selection.items() if option.is_joint}

    # With one class, the only gain is that uncorrelated columns need no covariances.
    if len(evidence.shares) == 1 and (correlated := residuals.correlated(joint, joint)):
        pooled |= {candidates for candidates in joint - correlated if not candidates.discriminates}

    imposed = {candidates for candidates in selection if candidates.discriminates is False}
    if len(pooled) == len(selection):
        free = [candidates for candidates in selection if candidates not in imposed]
        pooled.remove(max(free, key=lambda candidates: round(evidence.gain(selection[candidates]), 6)))
    for _ in range(_LONGEST_CHAIN):
        pooled -= residuals.correlated((joint & pooled) - imposed, joint - pooled)
    pooled = _all_or_none(pooled, items)

    discrete = pooled - (joint - imposed)
    found = [pooled] if discrete == pooled else [pooled, discrete]
    for tree in trees:
        found = [_all_or_none(columns, set(tree.members)) for columns in found]
    return found


def _all_or_none(columns: set[MarginCandidates], group: set[MarginCandidates]) -> set[MarginCandidates]:
    return columns if group <= columns else columns - group
