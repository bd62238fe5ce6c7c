"""Who is in the classes: the columns that were set aside for profiling."""

from collections.abc import Hashable
from functools import partial

import streamlit as st

from mixcore.analysis.profiles import ordered_codes
from mixcore.plots.profiling import profile_figure
from mixcore.results.finding import PAIRS_NOTE
from mixcore.results.run import Run
from mixcore.results.takeaway import class_headings
from mixcore.utils.text import level_text
from pages.runtime.state import workspace
from pages.ui.bound import bound
from pages.ui.choices import change, scope
from pages.ui.text import literal
from pages.ui.widgets import chart, finding_of, show_table, show_warnings

_MOST_CHOICES, _MOST_LEVELS = 12, 40


def _choose_questions(run: Run) -> None:
    dataset, titles, key = run.dataset, run.dataset.titles, scope(workspace().dataset)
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
        if predictors and run.model.n_components_ > 1:
            choose, names = partial(setattr, run.notes, "reference"), run.class_names
            options = {"format_func": names.__getitem__, "width": 200}
            bound(
                st.selectbox,
                "Reference class",
                run.notes.reference,
                choose,
                range(len(names)),
                str(run.number),
                **options,
            )
        for name, kind in list(dataset.profile_kinds.items())[:_MOST_CHOICES]:
            levels = [*map(level_text, ordered_codes(dataset.shown[name])[1])] if kind in ("binary", "nominal") else []
            if 1 < len(levels) <= _MOST_LEVELS:
                shown = dataset.shown_levels.get(name, levels[1] if len(levels) == 2 else "")
                named = {"format_func": lambda level: level or "(all)", "width": 200}
                label, choices = f"Level of {literal(titles.short(name))}", [""] * (len(levels) > 2) + levels
                bound(st.selectbox, label, shown, partial(_show_level, name), choices, f"{key} {name}", **named)


def _show_level(name: Hashable, level: str) -> None:
    change(f"changed the level of {name}", shown_levels={**workspace().dataset.shown_levels, name: level})


def show_members(run: Run) -> None:
    if not run.dataset.profile_columns:
        st.markdown(
            "See how the classes differ in columns that had no say in them, such as age, region or churn. Choose those "
            "as **Profile columns** on the Data page. If they were being fitted, then find K again."
        )
        st.page_link("pages/data.py", label="Data", icon=":material/arrow_back:")
        return
    _choose_questions(run)
    finding = finding_of(run)
    outsiders = finding.outsiders
    if outsiders.outcomes is not None:
        chart(
            profile_figure(outsiders.profiles, class_headings(run), run.dataset.titles, run.found.colours), "outcomes"
        )
        st.caption(
            "Means and shares in the columns that were not fitted, with 95% intervals. They are corrected for the rows "
            "whose class is in doubt, which would otherwise make the classes look more alike (three-step BCH)."
        )
        show_table(finding.outcome_tests())
        if run.model.n_components_ > 2 and outsiders.pairs:
            st.markdown("**Which classes differ**")
            show_table(finding.pair_tests(), hide_index=False)
            st.caption(PAIRS_NOTE)
    if outsiders.predictors is not None:
        st.markdown("**Odds of being in each class**")
        show_table(finding.odds())
        st.caption(
            "How many times higher the odds are, with the other columns held equal, and a 95% interval. At 1 the "
            "column makes no difference. They are corrected in the same way (three-step maximum likelihood)."
        )
    show_warnings(outsiders.notes)
