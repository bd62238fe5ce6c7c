"""The stage: the player with a film or a result's map, the row of controls under it, and the selection's drawer."""

from collections.abc import Callable, Sequence
from typing import Any

import streamlit as st

from mixcore import InputError
from mixcore.plots.ending import Tree, ending_of, is_search
from mixcore.plots.player import MapView, View, classes_of, player_data
from mixcore.results.recording import Frame
from mixcore.results.result import Result
from pages.panels import reach
from pages.panels.selection import show_finder, show_selection, show_way_back
from pages.runtime.polling import poll
from pages.runtime.runner import Attempt
from pages.runtime.state import is_from_before_a_reload, workspace
from pages.runtime.workspace import Workspace
from pages.ui import player
from pages.ui.maps import ViewChooser, choose_map
from pages.ui.text import in_page_words, literal
from pages.ui.widgets import remembered

_BEFORE_THE_FIRST = -1  # iteration
_FOOT = 48  # pixels, for the row under the player
# The drawer lies over the player's side, so that the map never moves. It gives way while the film plays.
_STYLE = """<style>
.st-key-stage { position: relative; }
.st-key-stage-and-foot { gap: 0.5rem; }
/* In the rows above and below the stage, a caption takes the room that the controls leave. */
:is(.st-key-head, .st-key-foot) > div:has([data-testid="stCaptionContainer"]) { flex: 1 1 9rem; }
:is(.st-key-head, .st-key-foot) [data-testid="stCaptionContainer"] p { line-height: 1.25; }
@media not ((max-width: 700px) and (max-aspect-ratio: 4/3)) {
  .st-key-stage > div:has(> .st-key-drawer) { position: absolute; inset: 0 0 0 auto; width: min(400px, 38%); }
  .st-key-drawer { height: 100%; overflow: hidden auto; scrollbar-width: thin; }
  .st-key-drawer > div { flex: none; }
  .st-key-stage:has(.st-key-drawer) .mx-player:not(.mx-playing, .mx-large) .mx-side,
  .st-key-stage:has(.mx-playing) > div:has(> .st-key-drawer) { visibility: hidden; opacity: 0; }
}
</style>"""


def stage(
    page: str,
    choose_view: ViewChooser,
    space: Workspace | None = None,
    result: Result | None = None,
    next_steps: Callable[[], None] | None = None,
    notes: Sequence[str] = (),
    **options: Any,
) -> None:
    """Show the page's running fit, or else its result.

    The elements here keep their places whatever the state, so the browser never rebuilds the player.

    Parameters
    ----------
    page : str
    choose_view : callable
    space : Workspace, optional
        The Lab's own. Its map cannot be reached into, and its verdict is the page's, against the truth.
    result : Result, optional
        To show in place of the page's own fit or result.
    next_steps : callable, optional
        Adds buttons to the row under the player.
    notes : list of str
        Follow the verdict's reasons.
    **options
        For `player.show`.
    """
    is_reachable, space = space is None, space or workspace()
    st.html(_STYLE)
    with st.container(key="stage-and-foot"):
        notices, screen = st.container(), st.container(key="stage", gap=None)
        foot = st.container(horizontal=True, vertical_alignment="center", key="foot")
    with notices:
        if is_reachable:
            show_way_back()
        attempt, has_failed = (None, False) if result else _running_attempt(page, space)
    shown = None if attempt else result or space.table.result_of(page)
    dataset = shown.dataset if shown else space.dataset

    def playing() -> tuple[str | None, Sequence[Frame]]:
        if attempt:
            return f"{attempt.dataset.key} {attempt.number}", attempt.job.recording.frames
        if shown is None:
            return None, ()
        frames = shown.frames[-1:] if options.get("isStill") else shown.frames
        return f"{dataset.key} {space.table.film_number(shown)}", frames

    try:
        with foot:
            if is_reachable:
                options |= {"colouring": reach.choose_colouring(dataset, shown), "canReach": True, "foot": _FOOT}
                with st.popover("Find a row", icon=":material/search:"):
                    show_finder(shown)
            view = choose_view(dataset, shown, playing()[1])
            if next_steps:
                next_steps()
        tree = _tree_of(shown, view) if is_reachable else None
        if is_reachable:
            options |= {"arrows": view.arrows, "selected": reach.highlighted(dataset)}
            options |= _last_frame(shown, view, tree, notes) if shown else {}
    except InputError as error:
        if not has_failed:
            notices.error(literal(error), icon=":material/error:")
        return

    def on_event(event: dict[str, Any]) -> None:
        if (event["map"], event["run"]) != (view.description["id"], playing()[0]):
            return  # it is about a picture that has since been replaced
        if event["kind"] != "keep":
            reach.select_by(event, dataset, shown, view)
        elif shown and tree and event["place"] < len(tree.levels):
            space.derive(shown, tree.levels[event["place"]].model)

    def data(since: int | None = None) -> dict[str, Any]:
        film, frames = playing()
        status = runner.status(space.dataset) if is_polling and (attempt or not frames) else ""
        colours = shown.colours if shown else ()
        news: dict[str, Any] = {"status": status}
        if attempt and attempt.job.verdict:
            news["ending"] = _so_far(attempt.job.verdict)
        return player_data(view, film, frames, is_polling and bool(attempt), since, colours) | news

    key, runner = f"player {page}", space.runner
    is_polling = runner.is_pending and result is None
    with screen:
        player.show(key, (whole := data()) | options | {"isSeen": is_from_before_a_reload(shown)}, on_event)
        if options.get("selected"):
            with st.container(key="drawer"):
                show_selection(shown)
        if is_polling:
            _watch(space, key, data, _last_iteration(whole, _BEFORE_THE_FIRST))


def show_map(result: Result) -> None:
    """A result's last frame, to reach into."""
    stage("map", choose_map, result=result, isStill=True, isBrief=True)


def _running_attempt(page: str, space: Workspace) -> tuple[Attempt | None, bool]:
    """The page's fit, and whether it ended in an error. One that failed says why, and gives way to the result."""
    attempt = space.attempt_of(page)
    if attempt is None or not attempt.has_failed:
        return attempt, False
    if attempt.job.error:
        st.error(literal(in_page_words(attempt.job.error)), icon=":material/error:")
    elif attempt.job.is_stopped:
        st.info("Stopped before there was a model to keep. Earlier results are kept.")
    st.session_state["failure seen"] = attempt
    return None, bool(attempt.job.error)


def _tree_of(result: Result | None, view: View) -> Tree | None:
    if result and is_search(result) and isinstance(view, MapView):
        return remembered("tree", (result, result.model), lambda: Tree(result))
    return None


def _last_frame(result: Result, view: Any, tree: Tree | None, notes: Sequence[str]) -> dict[str, Any]:
    if tree is None:
        return {"classes": classes_of(result)}
    ending = ending_of(result)
    return {
        "classes": classes_of(result),
        "ending": ending | {"notes": [*ending["notes"], *notes]},
        "tree": remembered("previews", (tree, view), lambda: tree.on(view)),
        "canKeep": not workspace().table.is_stale(result),
    }


def _so_far(verdict: Any) -> dict[str, Any]:
    note = "The model is now being fitted to the whole table, with any covariates. That may move some rows."
    return {"headline": f"So far: {verdict.headline}", "reasons": list(verdict.reasons), "notes": [note]}


def _last_iteration(data: dict[str, Any], otherwise: int) -> int:
    return data["frames"][-1]["iteration"] if data["frames"] else otherwise


def _watch(space: Workspace, key: str, data: Callable[[int], dict[str, Any]], since: int) -> None:
    """Feed the player the `data` after the iteration `since`, and run the page again when the fit begins or ends."""
    runner, was_waiting = space.runner, space.runner.is_waiting
    sent = [since] * 3  # the last iteration in each poll

    def watch() -> None:
        if not runner.is_busy or was_waiting != runner.is_waiting:
            space.collect()
            st.rerun()
        # A busy browser may pass over polls, so each frame goes out three times, and now and then all do.
        news = data(sent[-3] if len(sent) % 20 else _BEFORE_THE_FIRST)
        player.feed(key, news)
        sent.append(_last_iteration(news, sent[-1]))

    poll(watch, 2.0 if was_waiting else 0.3)  # a full class can be waiting at once, and has nothing new to see
