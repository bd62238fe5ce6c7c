"""Who is in the classes: the columns that were set aside for profiling."""

from collections.abc import Hashable
from functools import partial

import pandas as pd
import streamlit as st

from mixcore.analysis.groups import MOST_GROUPS, invariance_table
from mixcore.handover.printed import (
    COMPARISON_NOTE,
    COVARIATE_NOTE,
    PAIRS_NOTE,
    outcome_tests,
    pair_tests,
    printed_comparison,
    printed_odds,
)
from mixcore.parsing.levels import ordered_codes
from mixcore.plots.covariates import SHARES_NOTE, shares_figure
from mixcore.plots.profiling import profile_figure
from mixcore.results.result import Result
from mixcore.selection.editing import can_edit
from mixcore.utils.text import level_text
from pages.runtime.state import workspace
from pages.ui.bound import bound
from pages.ui.choices import change, scope
from pages.ui.studies import study_of
from pages.ui.text import literal
from pages.ui.widgets import chart, remembered, show_table, show_warnings

_MOST_CHOICES, _MOST_LEVELS = 12, 40


def _choose_reference(result: Result) -> None:
    choose, names = partial(setattr, result.notes, "reference"), result.class_names
    if len(names) > 1:
        options = {"format_func": names.__getitem__, "width": 200}
        bound(
            st.selectbox,
            "Reference class",
            result.notes.reference,
            choose,
            range(len(names)),
            str(result.number),
            **options,
        )


def _choose_questions(result: Result) -> None:
    dataset, titles, key = result.dataset, result.titles, scope(workspace().dataset)
    predictors = [name for name in dataset.profile_columns if name in dataset.predictors]
    with st.container(horizontal=True):
        bound(
            st.multiselect,
            "Predictors",
            predictors,
            lambda names: change("changed the predictors", predictors=tuple(names)),
            dataset.profile_columns,
            key,
            format_func=titles.short,
            placeholder="(none: all are outcomes)",
            help="A predictor, such as age, gets odds of membership. An outcome, such as churn, follows the class.",
            width=380,
        )
        if predictors and not dataset.covariates:
            _choose_reference(result)
        for name, kind in list(dataset.profile_kinds.items())[:_MOST_CHOICES]:
            levels = [*map(level_text, ordered_codes(dataset.shown[name])[1])] if kind in ("binary", "nominal") else []
            if 1 < len(levels) <= _MOST_LEVELS:
                shown = dataset.shown_levels.get(name, levels[1] if len(levels) == 2 else "")
                named = {"format_func": lambda level: level or "(the most telling)", "width": 200}
                label = f"Level of {literal(titles.short(name))}"
                choices = ["", *levels] if len(levels) > 2 else levels
                bound(st.selectbox, label, shown, partial(_show_level, name), choices, f"{key} {name}", **named)


def _show_level(name: Hashable, level: str) -> None:
    change(f"changed the level of {name}", shown_levels={**workspace().dataset.shown_levels, name: level})


def show_members(result: Result) -> None:
    _show_covariates(result)
    _show_outsiders(result)
    _show_comparison(result)


def _show_covariates(result: Result) -> None:
    if not (shares := result.covariate_shares()):
        return
    st.markdown("**The classes along the covariates**")
    for place, (title, table) in enumerate(shares.items()):
        if place % 3 == 0:
            columns = st.columns(max(min(len(shares), 3), 2))
        with columns[place % 3]:
            chart(shares_figure(table, title, result.class_names, result.colours), f"shares {place}")
    st.caption(SHARES_NOTE)
    if (effects := result.covariate_effects) is not None:
        _choose_reference(result)
        show_table(printed_odds(result, effects))
        st.caption(f"{COVARIATE_NOTE} At 1 a column makes no difference.")
        show_warnings(effects.attrs["warnings"])


def _show_comparison(result: Result) -> None:
    dataset = result.dataset
    unfitted = sorted(
        (name for name in dataset.guesses if name not in result.kinds), key=lambda name: name not in dataset.roles
    )
    names = remembered(
        "groups", dataset, lambda: [name for name in unfitted if 1 < dataset.table[name].nunique() <= MOST_GROUPS]
    )
    if not (names and can_edit(result.model) and result.size > 1) or result.has_merged_classes:
        return
    st.markdown("**Are the classes the same at each level of a column?**")
    name = st.selectbox(
        "The levels of", names, format_func=dataset.titles.short, width=260, key=f"groups {dataset.key}"
    )

    if ("groups", name) not in result.studies:
        study_of(result, ("groups", name), "Compare them", lambda callback: invariance_table(result, name, callback))
    if (table := result.studies.get(("groups", name))) is not None:
        st.markdown(literal(table.attrs["sentence"]))
        show_table(printed_comparison(table))
        st.caption(COMPARISON_NOTE)
        shares = pd.DataFrame(table.attrs["shares"]).T.set_axis(result.class_names, axis=1).rename(index=level_text)
        show_table(shares.map("{:.0%}".format), hide_index=False)
        st.caption("Each level's shares of the classes, under other sizes.")
        show_warnings(table.attrs["warnings"])


def _show_outsiders(result: Result) -> None:
    if not result.dataset.profile_columns:
        st.markdown(
            "To see how the classes differ in columns that were not fitted, such as age or churn, give those the "
            "role **profile** on the Data page."
        )
        st.page_link("pages/data.py", label="Data", icon=":material/arrow_back:")
        return
    _choose_questions(result)
    outsiders = result.outsiders
    if outsiders.outcomes is not None:
        chart(profile_figure(outsiders.profiles, result.class_headings, result.titles, result.colours), "outcomes")
        st.caption(
            "Means and shares in the columns that were not fitted, with 95% intervals. They are corrected for the rows "
            "whose class is in doubt, which would otherwise make the classes look more alike (three-step BCH)."
        )
        show_table(outcome_tests(result))
        if result.size > 2 and outsiders.pairs:
            st.markdown("**Which classes differ**")
            show_table(pair_tests(result), hide_index=False)
            st.caption(PAIRS_NOTE)
    if outsiders.predictors is not None:
        st.markdown("**Odds of being in each class**")
        show_table(printed_odds(result, outsiders.predictors))
        st.caption(
            "How many times higher the odds are, with the other columns held equal, and a 95% interval. At 1 the "
            "column makes no difference. They are corrected in the same way (three-step maximum likelihood)."
        )
    show_warnings(outsiders.notes)
