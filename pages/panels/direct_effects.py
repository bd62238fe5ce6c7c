"""The direct effects of a result, and the controls that add or remove one."""

from itertools import combinations

import numpy as np
import streamlit as st

from mixcore.distributions.discrete.linked import Pair
from mixcore.results.result import Result
from pages.runtime import fits
from pages.runtime.state import workspace
from pages.ui.choices import change

_MOST_OFFERED = 50


def edit_direct_effects(result: Result) -> None:
    space = workspace()
    present, phrase = result.model.direct_effects_, result.titles.phrase
    levelled = {column.name for column in result.schema.categorical}
    names, values = list(result.residuals.index), np.nan_to_num(result.residuals.to_numpy())
    residuals = {
        pair: values[first, second]
        for first, second in combinations(range(len(names)), 2)
        if levelled.issuperset(pair := (names[first], names[second])) and not {pair, pair[::-1]} & set(present)
    }
    offered = sorted(residuals, key=residuals.__getitem__, reverse=True)[:_MOST_OFFERED]

    def words(pair: Pair) -> str:
        return f"{phrase(pair[0])} with {phrase(pair[1])}" + (f" ({residuals[pair]:.1f})" if pair in residuals else "")

    def wish(key: str, is_wanted: bool) -> None:
        pair, earlier = st.session_state[key], space.dataset.direct_effects
        chosen = {other: wanted for other, wanted in earlier.items() if other != pair[::-1]} | {pair: is_wanted}
        change(f"{'added' if is_wanted else 'removed'} a direct effect", direct_effects=chosen)
        fits.refit(result, {"direct_effects": fits.chosen_links()})

    if not (offered or present):
        return
    st.caption("A **direct effect** lets two columns of levels depend on each other within a class.")
    with st.container(horizontal=True, vertical_alignment="bottom"):
        for pairs, label, action, is_wanted in (
            (offered, "Pairs without one, by their residual", "Add, and fit again", True),
            (present, f"Direct effects in this model ({len(present)})", "Remove, and fit again", False),
        ):
            if pairs:
                key = f"{action} {result.number} {result.size}"
                st.selectbox(label, pairs, format_func=words, key=key, width=340)
                st.button(action, on_click=wish, args=(key, is_wanted), disabled=space.runner.is_busy)
