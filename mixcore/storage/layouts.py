"""The records whose layout in a file is not their class's. All is of the present format: see `upgrades` for others."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mixcore.base.fit import Fit
from mixcore.data.redundancy.types import Slip
from mixcore.data.schema import Schema
from mixcore.distributions.merged import Merged
from mixcore.distributions.mixture import Mixture
from mixcore.distributions.priors import ClassPrior, EqualWeights
from mixcore.models.auto.estimator import AutoMixture
from mixcore.models.auto.gaps import Gap
from mixcore.models.auto.verdict import Verdict
from mixcore.models.em.demmd import DEMMD
from mixcore.storage.composite import MergedBySum
from mixcore.storage.estimators import restored, state_of
from mixcore.utils.arrays import Floats, Ints


def mixture_parts(mixture: Mixture) -> dict[str, Any]:
    keys = "schema", "weights", "continuous", "discrete", "ids", "outliers", "borders"
    parts = {key: getattr(mixture, key) for key in keys}
    parts["equal_weights"] = isinstance(mixture.prior, EqualWeights)
    return parts if type(mixture.prior) in (ClassPrior, EqualWeights) else parts | {"prior": mixture.prior}


def build_mixture(schema: Schema, weights: Floats, equal_weights: bool, **parts: Any) -> Mixture:
    parts.setdefault("prior", (EqualWeights if equal_weights else ClassPrior)(weights))
    return Mixture(schema, **parts)


def slip_parts(slip: Slip) -> dict[str, Any]:
    """Without its values, which are cells of single rows."""
    return {key: getattr(slip, key) for key in ("columns", "sources", "fitted", "limits")}


def merged_parts(merged: Merged) -> dict[str, Any]:
    return {"inner": merged.inner, "owners": merged.owners, "assigns_by_sum": isinstance(merged, MergedBySum)}


def build_merged(inner: Any, owners: Ints, assigns_by_sum: bool) -> Merged:
    return MergedBySum(inner, owners) if assigns_by_sum else Merged(inner, owners)


def demmd_parts(model: DEMMD) -> dict[str, Any]:
    ladder = model.ladder_.drop(columns="selected")
    return state_of(model) | {"ladder": {name: column.to_numpy() for name, column in ladder.items()}}


def build_demmd(solution: Fit, rungs: dict[int, Fit], ladder: dict[str, Any], **state: Any) -> DEMMD:
    """The move that led to each rung stands in the ladder's table."""
    sources = dict(zip(ladder["n_components"], ladder["source"], strict=True))
    rungs = {size: replace(fit, source=sources[size]) for size, fit in rungs.items()}
    return restored("demmd", solution=solution if solution.edits else rungs[solution.size], rungs=rungs, **state)


class Grouping(NamedTuple):
    """One of an AutoMixture's results, as a file holds it."""

    solution: Fit
    verdict: Verdict
    description: str
    source: str


def current_grouping(solution: Fit, verdict: Verdict, description: str) -> Grouping:
    """The estimator's own, which a file holds in three parts."""
    return Grouping(solution, verdict, description, solution.edits[-1].action if solution.edits else "screening")


def auto_parts(model: AutoMixture) -> dict[str, Any]:
    state = state_of(model)
    groupings = {
        fit: Grouping(fit, verdict, model._descriptions.get(fit, model.description_), fit.source)
        for fit, verdict in model.verdicts_.items()
    }
    rungs = {size: groupings[fit] for size, fit in state["rungs"].items()}
    shortlist = [groupings[fit] for fit in state["shortlist"]]
    return state | {
        "rungs": rungs,
        "shortlist": shortlist,
        "verdict": model.verdict_,
        "description": model.description_,
    }


def build_auto(solution: Fit, verdict: Verdict, description: str, rule_note: str = "", **state: Any) -> AutoMixture:
    """Each grouping is taken apart again, into its fit, its verdict and its description."""
    saved = current_grouping(solution, verdict, description), *state["rungs"].values(), *state["shortlist"]
    groupings = {grouping.solution: grouping for grouping in saved}
    fits = {fit: replace(fit, source=grouping.source) for fit, grouping in groupings.items()}
    state["rungs"] = {size: fits[grouping.solution] for size, grouping in state["rungs"].items()}
    state["shortlist"] = [fits[grouping.solution] for grouping in state["shortlist"]]
    derived = {
        "verdicts_": {fits[fit]: grouping.verdict for fit, grouping in groupings.items()},
        "_descriptions": {fits[fit]: grouping.description for fit, grouping in groupings.items()},
        "rule_note_": rule_note,
    }
    return restored("auto", solution=fits[solution], derived=derived, **state)


def gap_without_histogram(gap: Gap) -> dict[str, Any]:
    """A bin may hold a single row, and then tells where that row lies and what it weighs."""
    empty = {"centres": np.empty(0), "heights": np.empty((2, 0)), "curve": np.empty(0), "valley": 0}
    return {"pair": gap.pair, "depth": gap.depth, "errors": gap.errors} | empty
