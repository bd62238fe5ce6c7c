"""Why each column has its margin, in plain words."""

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import pandas as pd

from mixcore.base.fit import Fit
from mixcore.base.model import Model
from mixcore.data.columns import ContinuousColumn
from mixcore.data.redundancy.types import LEFT_OUT, MERGED
from mixcore.distributions.margins.adapted import AdaptedMixture
from mixcore.distributions.margins.margin import LevelsMargin
from mixcore.models.em.adaptive.candidates import MarginCandidates, MarginOption
from mixcore.models.em.adaptive.chooser import Chooser
from mixcore.models.em.adaptive.scoring import Scores
from mixcore.models.options import AUTO, IDLE, MARGIN_WORDS
from mixcore.utils.text import listed, quoted

AS_PUBLISHED = 'The papers\' model for its kind. margins="auto" would choose.'
_USUAL = {"plain": "the plain measurement", "poisson": "Poisson counts", "categorical": "free shares"}


def explain(chooser: Chooser, fit: Fit) -> dict[Hashable, str]:
    """The reason for each column's margin. Gains are in the column's BIC alone, with the classes held fixed."""
    within, pooled = chooser.scores.score(fit.responsibilities, fit.size), chooser.scores.pooled
    by_name, reasons = {own.column.name: own for own in chooser.columns}, {}
    for option in fit.structure.options:
        name = option.margin.column.name
        if fit.size == 1 or option in fit.structure.discriminating.options:
            reasons[name] = _reason(by_name[name], option, within)
        else:
            reasons[name] = f"{_reason(by_name[name], option, pooled)} {_why_pooled(by_name[name])}"
    return reasons


def _why_pooled(candidates: MarginCandidates) -> str:
    if candidates.wish == IDLE:
        return "You chose that the classes share its parameters."
    cause = "It has too few values" if candidates.discriminates is False else "It does not tell the classes apart"
    return f"{cause}, so the classes share its parameters."


def _reason(candidates: MarginCandidates, option: MarginOption, scores: Scores) -> str:
    if candidates.is_linked:
        return "You chose a direct effect for it."
    if candidates.wish is None:
        return AS_PUBLISHED
    if candidates.wish not in (AUTO, IDLE):
        return "You chose it."
    usual, measurement, sentences = _usual(candidates.column), option.measurement, []
    if measurement and measurement.masses:
        sentences.append(f"{1 - measurement.indicator.frequencies[0]:.0%} of its values pile up.")
        usual = usual if usual in candidates.by_name else "plain+mass"
    if len(candidates.options) == 1:
        return " ".join(sentences) or "Its levels have no order."
    if option.name == usual:
        return " ".join(sentences) or "Nothing else fits better."
    gain = scores.bic(candidates.by_name[usual]) - scores.bic(option) if usual in candidates.by_name else 0
    if measurement and measurement.censored:
        sentences.append("Its other values run up to where they pile up, as if the scale went on unseen.")
    elif isinstance(option.ready, LevelsMargin):
        sentences.append("Its few values must not each make a class.")
    elif gain >= 1 and not option.has_trait:
        sentences.append(f"BIC is {gain:,.0f} lower than with {_USUAL.get(usual, 'no transform')}.")
    elif option.is_joint or option.has_trait:
        sentences.append("This lets it move with other columns within a class.")
    return " ".join(sentences) or "It fits about as well as any other."


def _usual(column: Any) -> str:
    return "plain" if isinstance(column, ContinuousColumn) else column.distribution


class _Line(NamedTuple):
    margin: str
    idle: bool
    description: str
    reason: str


def margins_table(model: Model, order: list[Hashable]) -> pd.DataFrame:
    """The table `margins_`: a line for each fitted column, in this order."""
    if isinstance(model, AdaptedMixture):
        lines = dict(_adapted_lines(model))
    else:
        usual = {column.name: _usual(column) for column in model.schema.columns}
        lines = {name: _Line(margin, False, MARGIN_WORDS[margin], AS_PUBLISHED) for name, margin in usual.items()}
    for redundancy in model.schema.redundancies[::-1]:
        for place, column in enumerate(redundancy.columns):
            if not redundancy.fitted:
                words = "left out, since it adds nothing to other columns"
                lines[column.name] = _Line(LEFT_OUT, True, words, redundancy.describe())
                continue
            line = lines[redundancy.fitted[min(place, len(redundancy.fitted) - 1)].name]
            note = "Some of its cells count as missing."
            if redundancy.treatment == MERGED:
                note = f"It is one level of {quoted(redundancy.fitted[0].name)}."
            lines[column.name] = line._replace(reason=f"{note} {line.reason}")
    names = [name for name in order if name in lines]
    index = pd.Index(names, name="column", tupleize_cols=False)
    return pd.DataFrame([lines[name] for name in names], index, list(_Line._fields))


def _adapted_lines(model: AdaptedMixture) -> Iterator[tuple[Hashable, _Line]]:
    for part in model.parts:
        pairs = [pair[::way] for pair in part.links for way in (1, -1)]
        for margin in part.margins:
            name, words = margin.column.name, margin.describe()
            if partners := [second for first, second in pairs if first == name]:
                words += f", with a direct effect of {listed(partners)}"
            reason = model.reasons.get(name, "The fit was stopped while it was still choosing.")
            yield name, _Line(margin.name, part is model.idle and len(model) > 1, words, reason)
