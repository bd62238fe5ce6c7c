"""The Lab's guided demonstrations."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import streamlit as st

from mixcore.io.options import ReadOptions
from mixcore.lab.demonstrations import DEMONSTRATIONS, demonstrate
from mixcore.lab.lesson import Film, Lesson
from mixcore.lab.playground import ALLOWED, LabQuery
from mixcore.plots.lab import lesson_figure
from mixcore.plots.latent_view import LatentView
from mixcore.plots.player import MapView, Picture, player_data
from mixcore.results.dataset import Dataset, File
from mixcore.results.recording import Frame
from pages.panels.class_view import ClassesView
from pages.ui import player
from pages.ui.widgets import chart, remembered, show_folded

_WAITING = "Answer the question first. Then press Play."


class FilmView:
    """A film in the picture that it asks for, with its own traces and its last caption."""

    def __init__(self, film: Film) -> None:
        dataset = Dataset.of(File("", film.table.round(3).to_csv(index=False).encode()), ReadOptions())
        view: Picture
        if film.picture == "class maps":
            headings = [f"Class {label + 1}" for label in range(len(film.frames[-1].ids))]
            view = ClassesView(dataset, dataset.titles.directed(dataset.schema), headings)
        elif film.picture == "latent space":
            view = LatentView(dataset, None, (0, 1), None)
        else:
            across, up = film.axes(dataset.kinds)
            view = MapView(dataset, across, up, is_upright=film.is_upright)
        self.description = view.description
        self._encoded = [
            frame | {name: values[position] for name, values in film.scores.items()}
            for position, frame in enumerate(view.encode(film.frames, 0))
        ]
        self._encoded[-1]["caption"] = film.ending

    def encode(self, frames: Sequence[Frame], first: int) -> list[dict[str, Any]]:
        return self._encoded[first:]


def show(link: LabQuery, scope: str) -> LabQuery:
    titles = dict(enumerate(DEMONSTRATIONS, 1))
    number = st.pills(
        "Demonstration",
        titles,
        default=link.demo,
        required=True,
        format_func=lambda number: f"{number} · {titles[number]}",
        key=f"demo {scope}",
        label_visibility="collapsed",
        wrap=True,
    )
    with st.container(horizontal=True, vertical_alignment="center"):
        question = st.container()
        is_redrawn = st.button("Another sample", icon=":material/casino:")
    link = replace(link, demo=number)
    if is_redrawn:
        link = replace(link, sample=(link.sample + 1) % len(ALLOWED["sample"]))
    seed = link.seed + link.sample
    with question:
        with st.spinner("Computing it now"):
            lesson = remembered(f"lesson {number}", seed, lambda: demonstrate(link.demo, seed))
        st.info(lesson.question, icon=":material/help:")
    names = list(lesson.films)
    with st.container():
        title = names[0]
        if len(names) > 1:
            title = st.segmented_control(
                "Watch", names, default=title, required=True, key=f"film {number}", label_visibility="collapsed"
            )
    film, place = lesson.films[title], 100 * seed + 10 * number + names.index(title)
    view = remembered("film", film, lambda: FilmView(film))
    name = f"{titles[number]} ({title})" if len(names) > 1 else titles[number]
    options: dict[str, Any] = {"title": name, "heading": f"{name}. {lesson.question}", "waits": _WAITING}
    options |= {"traces": film.traces, "pace": film.pace, "unit": film.unit, "kept": film.kept}
    player.show("player lesson", player_data(view, place, film.frames) | options)

    def show_answer(lesson: Lesson) -> None:
        st.markdown(lesson.text)
        if lesson.panels:
            chart(lesson_figure(lesson), f"lesson {number}")

    show_folded("The lesson", show_answer, lesson, f"answer {number}")
    return link
