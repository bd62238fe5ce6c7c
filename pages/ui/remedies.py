"""A fit's warnings, each with a button for its remedy if it has one. The button changes one thing and fits again."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import streamlit as st

from mixcore.metrics.partitions import adjusted_rand
from mixcore.project.choices import changed
from mixcore.project.recoding import merging
from mixcore.project.roles import UNUSED, giving_role
from mixcore.recodes.levels import rare_levels_merged
from mixcore.results.dataset import Dataset
from mixcore.results.result import Result
from mixcore.utils.errors import InputError
from mixcore.utils.text import quoted
from pages.runtime.state import workspace
from pages.ui.text import in_page_words, literal

_ALIKE = 0.65  # in the adjusted Rand index


@dataclass(frozen=True)
class Remedy:
    """New settings for the estimator, and new choices about the table."""

    label: str
    settings: dict[str, Any] = field(default_factory=dict)
    choices: dict[str, Any] = field(default_factory=dict)


def remedy_for(note: str, result: Result) -> Remedy | None:
    """By the words of the warning, which is all that a saved result keeps of it."""
    given, size, text = result.model.get_params(), result.size, note
    for name in result.kinds:  # a column's name is no advice
        text = text.replace(quoted(name), "")
    text = text.casefold()
    named = [name for name in result.kinds if quoted(name) in note]
    if named and ("are duplicates" in text or "keep one of each pair" in text):
        kinds = {**workspace().dataset.chosen_kinds, named[-1]: "ignore"}
        return Remedy(f"Leave out {result.titles.short(named[-1])}", choices={"chosen_kinds": kinds})
    if "has very rare levels" in text and (
        columns := [name for name in named if note.startswith(f"Column {quoted(name)}")]
    ):
        return _for_rare_levels(workspace().dataset, columns[0])
    if gates := [name for name in result.dataset.guesses if note.endswith(f"{quoted(name)} to filter_questions.")]:
        return Remedy("They were skipped", choices={"filter_questions": (*result.dataset.filter_questions, *gates)})
    if ('margins="auto"' in text or "rests on a single value" in text) and given.get("margins", "auto") is None:
        return None if given.get("covariance") == "subspace" else Remedy("Adapt to each column", {"margins": "auto"})
    if "have not mixed" in text:
        longer = {name: min(4 * max(given[name], 250), 100_000) for name in ("burn_in", "n_draws")}
        return Remedy("Run the chains for longer", longer)
    if "lower k." in text and size > 1 and "n_components" in given:
        return Remedy(f"Fit K = {size - 1}", {"n_components": size - 1})
    if "raise max_iter" in text:
        return Remedy("Allow more iterations", {"max_iter": 4 * max(given["max_iter"] or 0, result.model.n_iter_)})
    if ("raise the largest k" in text or "raise max_components" in text) and given["max_components"] < 100:
        most = min(2 * given["max_components"], 100)
        return Remedy(f"Try up to K = {most}", {"max_components": most})
    is_covariance_given = given.get("covariance", "auto") != "auto"
    if ("covariance model eee" in text or "simpler covariance model" in text) and is_covariance_given:
        return Remedy("Let the fit choose its covariances", {"covariance": "auto"})
    can_have_noise = "continuous" in result.kinds.values() and not result.dataset.known.names
    if "may be outliers" in text and given.get("outliers", "noise") is None and can_have_noise:
        return Remedy("Allow for outliers", {"outliers": "noise"})
    return None


def _for_rare_levels(dataset: Dataset, name: Hashable) -> Remedy:
    if merge := rare_levels_merged(dataset.table[name], dataset.kinds[name], dataset.frequencies):
        with suppress(InputError):  # as for an item of a scale
            return Remedy("Merge the rare levels", choices=merging(dataset, [merge]))
    return Remedy(f"Leave out {dataset.titles.short(name)}", choices=giving_role(dataset, [name], UNUSED))


def apply(remedy: Remedy, result: Result) -> None:
    from pages.runtime.fits import refit  # late, as `preloading` explains

    space = workspace()
    if remedy.choices:
        space.use(changed(space.dataset, f"pressed “{remedy.label}”", **remedy.choices))
    refit(result, remedy.settings)


def _show_agreement(result: Result) -> None:
    """How a result without a verdict agrees with the table's latest one: as a notice, if they are at odds."""
    if result.verdict or not (other := workspace().table.latest_with_verdict(result.dataset)):
        return
    answer, size = other.model.shortlist_[0], result.size
    verdict, agreement = answer.verdict_, adjusted_rand(answer.labels_, result.model.labels_ + 1, result.weights)
    is_same_size = size == answer.n_components_
    is_nested = size in verdict.sizes and (agreement >= _ALIKE / 2 or min(size, answer.n_components_) == 1)
    is_alike = agreement >= _ALIKE if is_same_size else is_nested
    ours = f"has K = {size}" if not is_same_size else "agrees" if is_alike else "has other classes"
    text = f"Find K says of this table: **{literal(verdict.headline)}** This fit {ours}."
    if min(size, answer.n_components_) > 1:
        text += f" Their adjusted Rand index is {agreement:z.2f}, where 1 means the same classes and 0 is chance."
    if is_alike:
        st.caption(text)
    else:
        st.info(text, icon=":material/info:")


def show_result_warnings(result: Result, limit: int = 3) -> None:
    """The first few in full view, and the rest folded away."""
    space, notes = workspace(), result.model.warnings_

    def show(index: int) -> None:
        remedy = None if space.table.is_stale(result) or result.is_unfinished else remedy_for(notes[index], result)
        with st.container(horizontal=True, vertical_alignment="center"):
            st.warning(literal(in_page_words(notes[index])), icon=":material/warning:")
            if remedy:
                key = f"remedy {result.number} {index}"
                st.button(
                    literal(remedy.label), key, on_click=apply, args=(remedy, result), disabled=space.runner.is_busy
                )

    _show_agreement(result)
    for index in range(min(len(notes), limit)):
        show(index)
    if len(notes) > limit:
        with st.expander(f"{len(notes) - limit:,} more to check"):
            for index in range(limit, len(notes)):
                show(index)
