"""Why each column has its margin, in plain words."""

from collections.abc import Hashable
from typing import Any, cast

import numpy as np
import pandas as pd

from mixcore.base.fit import Fit
from mixcore.base.model import Model
from mixcore.data.columns import ContinuousColumn
from mixcore.distributions.margins.adapted import AdaptedMixture
from mixcore.models.em.adaptive.options import Menu, Option
from mixcore.models.em.adaptive.structure import Chooser
from mixcore.models.options import AUTO, IDLE, MARGIN_WORDS

AS_PUBLISHED = 'The papers\' model for its kind. margins="auto" would choose.'
_USUAL = {"plain": "the plain measurement", "poisson": "Poisson counts", "categorical": "free shares"}


def explain(chooser: Chooser, fit: Fit) -> dict[Hashable, str]:
    """The gains are each column's own, on the searched rows and with the classes held fixed."""
    scores, model, reasons = chooser.scores, cast(AdaptedMixture, fit.model), {}
    active = scores.score(fit.responsibilities, len(model))[0]
    for part in model.parts:
        is_idle = part is model.idle
        for margin, at in zip(part.margins, chooser.places_of(part.margins), strict=True):
            menu, own = chooser.menus[scores.owners[at]], np.flatnonzero(scores.owners == scores.owners[at])
            values = chooser.idle_scores if is_idle else active
            gains = {scores.options[other].name: values[other] - values[at] for other in own[::-1]}
            reasons[margin.column.name] = _reason(menu, scores.options[at], gains)
            if is_idle and len(model) > 1:
                reasons[margin.column.name] += " " + _why_idle(menu)
    return reasons


def _why_idle(menu: Menu) -> str:
    if menu.wish == IDLE:
        return "You chose that the classes share its parameters."
    cause = "It has too few values" if menu.is_idle else "It does not tell the classes apart"
    return f"{cause}, so the classes share its parameters."


def _reason(menu: Menu, option: Option, gains: dict[str, float]) -> str:
    if menu.wish is None:
        return AS_PUBLISHED
    if menu.wish not in (AUTO, IDLE):
        return "You chose it."
    usual, measurement, sentences = _usual(menu.column), option.measurement, []
    if measurement and measurement.masses:
        sentences.append(f"{1 - measurement.indicator.frequencies[0]:.0%} of its values pile up.")
        usual = usual if usual in gains else "plain+mass"
    if option.name == usual or len(menu.options) == 1:
        return " ".join(sentences) or (
            "Nothing else fits better." if len(menu.options) > 1 else "Its levels have no order."
        )
    if gains.get(usual, 0) >= 1 and not option.has_trait:
        sentences.append(f"BIC is {gains[usual]:,.0f} lower than with {_USUAL.get(usual, 'no transform')}.")
    elif option.is_joint or option.has_trait:
        sentences.append("This lets it move with other columns within a class.")
    return " ".join(sentences) or "It fits about as well as any other."


def _usual(column: Any) -> str:
    return "plain" if isinstance(column, ContinuousColumn) else column.distribution


def margins_table(model: Model, order: list[Hashable]) -> pd.DataFrame:
    """A line for each fitted column, in this order."""
    if not isinstance(model, AdaptedMixture):
        lines = {
            own.name: (_usual(own), False, MARGIN_WORDS[_usual(own)], AS_PUBLISHED) for own in model.schema.columns
        }
    else:
        lines = {
            own.column.name: (
                own.name,
                part is model.idle and len(model) > 1,
                own.describe(),
                model.reasons.get(own.column.name, "The fit was stopped while it was still choosing."),
            )
            for part in model.parts
            for own in part.margins
        }
    names = [name for name in order if name in lines]
    index = pd.Index(names, name="column", tupleize_cols=False)
    return pd.DataFrame([lines[name] for name in names], index, ["margin", "idle", "description", "reason"])
