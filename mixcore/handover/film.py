"""A result's film as one HTML page, which plays in a notebook or offline."""

from html import escape
from typing import Any

from markupsafe import Markup
from sklearn.base import clone

from mixcore.handover.templates import rendered
from mixcore.plots.ending import Tree, ending_of, is_search
from mixcore.plots.latent_view import LatentView
from mixcore.plots.player import MapView, View, classes_of, player_data, player_source
from mixcore.results.answers import Answers, is_items
from mixcore.results.recording import Recording
from mixcore.results.result import Result
from mixcore.utils.writing import Place, write_atomically


def film_data(result: Result, has_tree: bool = False) -> dict[str, Any]:
    """What the player is given to play a recorded result on its usual map, up to any verdict."""
    dataset, extras = result.dataset, {"classes": classes_of(result), "traces": ["logLikelihood"]}
    view: View
    if result.has_latent_space:
        view = LatentView(dataset, None, (0, 1), result)
    else:
        across, up = dataset.famd_plane
        answers = Answers(dataset) if is_items(dataset) else None
        resting = result if result.size > 1 and not answers else None
        view = MapView(dataset, across, up, result=resting, is_whole=True, answers=answers)
    data = player_data(view, "film", result.frames, colours=result.colours)
    data |= extras | {"arrows": view.arrows}
    if is_search(result) and isinstance(view, MapView):
        data |= {"isBrief": True, "traces": ["logLikelihood", "beta"], "ending": ending_of(result) | {"notes": []}}
        data["tree"] = Tree(result).on(view) if has_tree else []
    return data


class Film:
    """What `Result.film` returns: the rows on a map, as the classes form. Of the rows it holds only their places."""

    def __init__(self, result: Result) -> None:
        dataset = result.dataset
        if result.recording is None:
            result.recording = Recording.of(dataset, stride=4 if is_search(result) else 1)
            clone(result.model)._fit(dataset.table[list(result.model.kinds_)], dataset.weights, result.recording)
        data = film_data(result, has_tree=True)
        data |= {"name": "film", "map": data["map"] | {"cells": None}}
        self._page = rendered("film.html", title=result.title, player=Markup(player_source()), data=data)

    def to_html(self, path: Place) -> None:
        write_atomically(path, self._page.encode())

    def _repr_html_(self) -> str:
        style = "width: 100%; max-width: 960px; aspect-ratio: 16 / 9; border: 0"
        attributes = f'title="The film of the fit" sandbox="allow-scripts" style="{style}"'
        return f'<iframe {attributes} srcdoc="{escape(self._page)}"></iframe>'
