"""The Lab's guided demonstrations."""

from dataclasses import replace

import streamlit as st

from mixcore.io.options import ReadOptions
from mixcore.lab.demonstrations import DEMONSTRATIONS, demonstrate
from mixcore.lab.lesson import Film, Lesson
from mixcore.lab.playground import ALLOWED, LabQuery
from mixcore.plots.lab import lesson_figure
from mixcore.results.dataset import Dataset, File
from mixcore.results.maps import Axis, column_axis, jitter
from pages.ui import player
from pages.ui.widgets import chart, remembered, show_folded


def _view(film: Film) -> player.MapView:
    table = film.table
    dataset = Dataset.of(File("", table.round(3).to_csv(index=False).encode()), ReadOptions())
    axes = [column_axis(table[name], dataset.kinds[name], 0) for name in table.columns[:2]]
    across, up = [*axes, Axis("(spread at random)", jitter(len(table), 0))][:2]
    return player.MapView(dataset, across, up)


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
    st.info(lesson.question, icon=":material/help:")
    names = list(lesson.films)
    with st.container():
        title = names[0]
        if len(names) > 1:
            title = st.segmented_control("Watch", names, default=title, required=True, key=f"film {number}")
    film, place = lesson.films[title], 100 * link.seed + 10 * number + names.index(title)
    view = remembered("film", film, lambda: _view(film))
    player.play("player lesson", view, place, film.frames, False, traces=film.traces, pace=film.pace, unit=film.unit)

    def show_answer(lesson: Lesson) -> None:
        st.markdown(lesson.text)
        if lesson.panels:
            chart(lesson_figure(lesson), f"lesson {number}")

    show_folded("The lesson", show_answer, lesson, f"answer {number}")
    return link
