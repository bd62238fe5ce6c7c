"""Bring the records of an earlier format to the present one, as a file is opened.

An upgrade takes a record's saved parts, by key, and returns those that the present format would hold. It goes by the
keys that it finds, not by the file's version, and so leaves a present record as it is.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from mixcore.base.assignment import Assignment
from mixcore.base.criteria import classify
from mixcore.data.population import Population
from mixcore.data.weights import Weighting
from mixcore.distributions.independent import Independent
from mixcore.io.findings import CHECK, Findings, Remark
from mixcore.models.auto.verdict import GROUPS, Verdict
from mixcore.models.options import MDGMM_AS_PUBLISHED
from mixcore.models.registry import MODELS
from mixcore.storage.layouts import Grouping, current_grouping
from mixcore.storage.values import Record
from mixcore.utils.text import quoted

Parts = dict[str, Any]
Upgrade = Callable[[Parts], Parts]

_OTHER_RULE = "An earlier release of Mixcore found this result, by another rule, so a new fit may differ."


def with_earlier_formats(records: Iterable[Record]) -> tuple[Record, ...]:
    """The present format's records, each made to read its earlier forms too, and those that are no longer written."""
    upgrades: dict[str, Upgrade] = {
        "mixture": _mixture,
        "known columns": _known,
        "merged": _merged,
        "run": _result,
        MODELS["emmd"].saved_as: _estimator,
        MODELS["demmd"].saved_as: _estimator,
        MODELS["auto"].saved_as: _auto,
        MODELS["copula"].saved_as: _copula,
        MODELS["mdgmm"].saved_as: _mdgmm,
    }
    retired = (
        Record("discrete", tuple, None, lambda probabilities, rates, natural: (probabilities, rates)),
        Record("findings", tuple, None, _findings),
    )
    current = [_upgrading(one, upgrades[one.name]) if one.name in upgrades else one for one in records]
    return *current, *retired


def _upgrading(record: Record, upgrade: Upgrade) -> Record:
    return replace(record, build=lambda **parts: record.build(**upgrade(parts)))


# The parts of a model


def _mixture(parts: Parts) -> Parts:
    """Format 1 holds only the discrete columns' probabilities and rates."""
    if isinstance(parts["discrete"], tuple):
        return parts | {"discrete": Independent.of(parts["schema"], *parts["discrete"])}
    return parts


def _known(parts: Parts) -> Parts:
    """Format 4 holds the cells of some rows. Only their summary is kept."""
    examples = parts.pop("examples", None)
    if examples is None:
        return parts
    once = np.ones(examples.shape[1])
    return parts | {"population": Population.of(parts["columns"], examples, once, once), "sums_out_gaps": False}


def _merged(parts: Parts) -> Parts:
    """In format 4, every merged model assigns a row by the sum of its components' probabilities."""
    return {"assigns_by_sum": True} | parts


# Estimators


def _estimator(state: Parts) -> Parts:
    state = {"reading": None, "class_names": None} | state
    if "weighting" not in state:
        state["weighting"] = _weighting(state)
    if "assignments" not in state:
        state["assignments"] = _assignments(state)
        del state["groups"], state["unweighted_rows"]
    return state


def _weighting(state: Parts) -> Weighting | None:
    """Formats 1 to 4 do not say whether an estimator had weights. They show in the sample size of its criteria."""
    solution, places = state["solution"], state["groups"]
    n_counted = (solution.labels[places] >= 0).sum() if solution.model.is_trimmed else len(places)
    size = solution.criteria.n_rows
    if np.isclose(size, n_counted, rtol=1e-9) and (places >= 0).all():
        return None
    return Weighting(is_survey=not np.isclose(size, round(size), rtol=1e-12), digest=None)


def _assignments(state: Parts) -> dict[Any, Assignment]:
    """Each model's labels of the table's rows, and its class shares.

    Formats 1 to 4 hold each row's place among the distinct rows, and the cells of the rows of weight 0. They hold no
    weights, so the shares of a weighted fit are those that its model expects.
    """
    places, unweighted, assignments = state["groups"], state["unweighted_rows"], {}
    for entry in (state["solution"], *state.get("rungs", {}).values(), *state.get("shortlist", [])):
        fit = entry.solution if isinstance(entry, Grouping) else entry
        labels = fit.labels.astype(np.intp)[places]
        if unweighted is not None:
            labels[places < 0] = classify(fit.model, unweighted)
        counted = Assignment.of(labels, np.ones(len(labels)), fit.size)
        assignments[fit.model] = counted._replace(shares=fit.model.weights) if state["weighting"] else counted
    return assignments


def _copula(state: Parts) -> Parts:
    """One that was saved before it had the setting `margins` is the paper's model."""
    return _estimator(state) | {"settings": {"margins": None} | state["settings"]}


def _mdgmm(state: Parts) -> Parts:
    """One that was saved before it had these settings is the paper's model."""
    return _estimator(state) | {"settings": MDGMM_AS_PUBLISHED | state["settings"]}


def _auto(state: Parts) -> Parts:
    """Format 1 holds one grouping and no other K. Formats 1 to 4 hold no answer, and no count of groups."""
    current = current_grouping(state["solution"], state["verdict"], state["description"])
    lacking = {
        "specification": None,
        "n_components_competition": None,
        "rungs": {current.solution.size: current},
        "shortlist": [current],
    }
    state = lacking | _estimator(state)
    if "score" not in state["candidates"]:  # which still shows after the model has been saved again
        state["rule_note"] = _OTHER_RULE
    if "answer" in state:
        return state

    rungs, shortlist = state["rungs"], state["shortlist"]
    verdicts = {grouping.solution: grouping.verdict for grouping in (current, *rungs.values(), *shortlist)}
    answer = _answer_of(shortlist[0].verdict, [*verdicts.values()])

    def counted(grouping: Grouping) -> Grouping:
        return grouping._replace(verdict=_with_groups(grouping.verdict, answer.n_groups))

    return state | {
        "answer": answer,
        "verdict": counted(current).verdict,
        "rungs": {size: counted(grouping) for size, grouping in rungs.items()},
        "shortlist": [counted(grouping) for grouping in shortlist],
    }


def _answer_of(first: Verdict, verdicts: list[Verdict]) -> Verdict:
    """On the K that the evidence was for. If another was asked for, formats 2 and 3 name it only in the headline."""
    named = re.search(r"as asked\. The evidence points to (?:K = (\d+)|no clear groups)", first.headline)
    if first.sizes:
        size = first.sizes[0]
    elif named:
        size = int(named[1] or 1)
    else:
        size = first.n_components
    own = (other for other in verdicts if other.n_components == size and ", as " not in other.headline)
    answer = next(own, replace(first, n_components=size))
    return _with_groups(answer, size if answer.finding in (GROUPS, "") else 1)


def _with_groups(verdict: Verdict, n_groups: int) -> Verdict:
    """Formats 1 to 4 tested no gap. Where they found groups, each class of the answer was called one."""
    evidence = verdict.evidence.assign(gain=verdict.evidence["bic"].iloc[0] - verdict.evidence["bic"])
    return replace(verdict, n_groups=min(verdict.n_components, n_groups), evidence=evidence)


def _result(parts: dict[str, Any]) -> dict[str, Any]:
    """A project's results set the page's controls. Up to format 4, a largest K of 10 was no choice, but the default."""
    model = parts["model"]
    if getattr(model, "rule_note_", "") and model.max_components == 10:
        model.set_params(max_components=type(model)().max_components)
    return parts


# The reader


def _findings(settings: dict, notes: list[str], doubts: list[str], sheets: list[str], suspect_codes: dict) -> Findings:
    """Formats 1 and 2 hold the remarks as bare sentences, and the suspected codes apart from them."""
    findings = Findings(settings, [Remark(text) for text in notes], sheets)
    for text in doubts:
        name = next((name for name in suspect_codes if text.startswith(f"Column {quoted(name)} ")), None)
        change = {"missing": {name: suspect_codes[name]}} if name else {}
        findings.remarks.append(Remark(text, CHECK, name, "Treat as missing", change))
    return findings
