"""A result's film as one HTML page, which plays in a notebook or offline."""

from html import escape

from markupsafe import Markup
from sklearn.base import clone

from mixcore.handover.templates import rendered
from mixcore.plots.latent_view import LatentView
from mixcore.plots.player import MapView, View, player_data, player_source
from mixcore.results.recording import Recording
from mixcore.results.result import Result
from mixcore.utils.writing import Place, write_atomically


class Film:
    """What `Result.film` returns: the rows on a map, as the classes form. Of the rows it holds only their places."""

    def __init__(self, result: Result) -> None:
        dataset, is_latent = result.dataset, hasattr(result.model, "layers_")
        finds_k = hasattr(result.model, "ladder_")
        if result.recording is None:
            result.recording = Recording(dataset.shown, stride=4 if finds_k else 1)
            clone(result.model)._fit(dataset.table[list(result.model.kinds_)], dataset.weights, result.recording)
            vars(result).pop("frames", None)
        view: View
        if is_latent:
            view = LatentView(dataset, None, (0, 1), None)
        else:
            across, up = dataset.famd_plane
            view = MapView(dataset, across, up, result=result if result.size > 1 else None)
        data = player_data("film", view, "film", result.frames, is_live=False, colours=result.colours)
        data["map"] = data["map"] | {"hover": [""] * len(dataset.shown)}
        data["traces"] = ["k", "logLikelihood"] if finds_k else ["logLikelihood"]
        self._page = rendered("film.html", title=result.title, player=Markup(player_source()), data=data)

    def to_html(self, path: Place) -> None:
        write_atomically(path, self._page.encode())

    def _repr_html_(self) -> str:
        style = "width: 100%; max-width: 960px; aspect-ratio: 16 / 9; border: 0"
        attributes = f'title="The film of the fit" sandbox="allow-scripts" style="{style}"'
        return f'<iframe {attributes} srcdoc="{escape(self._page)}"></iframe>'
