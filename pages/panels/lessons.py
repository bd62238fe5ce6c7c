"""The Lab's guided demonstrations."""

from dataclasses import replace

import streamlit as st

from mixcore.io.options import ReadOptions
from mixcore.lab.demonstrations import DEMONSTRATIONS, Lesson, demonstrate
from mixcore.lab.playground import ALLOWED, LabQuery
from mixcore.plots.lab import lesson_figure
from mixcore.results.dataset import Dataset, File
from mixcore.results.maps import column_axis
from pages.ui import player
from pages.ui.widgets import chart, remembered


def _steps_view(lesson: Lesson, seed: int) -> player.MapView:
    table = lesson.panels[0].table
    dataset = Dataset.of(File("", table.round(3).to_csv(index=False).encode(), f"steps {seed}"), ReadOptions())
    return player.MapView(dataset, column_axis(table["x1"], "continuous", 0), column_axis(table["x2"], "continuous", 0))


def show(link: LabQuery, scope: str) -> LabQuery:
    titles = dict(enumerate(DEMONSTRATIONS, 1))
    with st.container(horizontal=True, vertical_alignment="center"):
        number = st.pills(
            "Demonstration",
            titles,
            default=link.demo,
            required=True,
            format_func=lambda number: f"{number} · {titles[number]}",
            key=f"demo {scope}",
            label_visibility="collapsed",
            width="stretch",
            wrap=True,
        )
        is_redrawn = st.button("Another sample", icon=":material/casino:")
    link = replace(link, demo=number, seed=(link.seed + is_redrawn) % len(ALLOWED["seed"]))
    with st.spinner("Computing it now"):
        lesson = remembered(f"lesson {number}", link.seed, lambda: demonstrate(link.demo, link.seed))
    st.markdown(lesson.text)
    if lesson.frames:
        view = remembered("steps", lesson, lambda: _steps_view(lesson, link.seed))
        player.play(
            "player steps", view, link.seed, lesson.frames, False, traces=["logLikelihood"], pace=900, unit="step"
        )
    else:
        chart(lesson_figure(lesson), f"lesson {number}")
    return link
