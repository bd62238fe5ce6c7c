"""The Lab's playground: a table made to order, and a fit to watch against its truth."""

from dataclasses import replace
from typing import Any

import streamlit as st

from mixcore import DEMMD, EMMD, MDGMM, AutoMixture, CopulaMixture
from mixcore.distributions.registry import FAMILIES
from mixcore.lab.playground import ALLOWED, LABEL, OUTLIER, LabQuery, design_of, side_by_side, simulate, true_classes
from mixcore.plots.lab import panels_figure
from mixcore.plots.player import MapView, View
from mixcore.results.comparison import label_scores
from mixcore.results.dataset import Dataset
from mixcore.results.maps import column_axis
from mixcore.results.result import Result
from pages.panels.stage import stage
from pages.runtime.state import workspace
from pages.runtime.workspace import Workspace
from pages.ui.maps import cached_view
from pages.ui.widgets import chart, download, fit_and_stop, remembered

PAGE = "lab"
MODELS = {
    **{key: f"Find K, {family.words} ({family.name})" for key, family in FAMILIES.items()},
    "em": "EM, given the true K",
    "copula": "Copulas, given the true K",
    "latent": "Find K in a latent space (MDGMM)",
    "auto": "Find K, automatic",
}
_SHAPES = {key: family.words.capitalize() for key, family in FAMILIES.items()}


def _controls(link: LabQuery, scope: str) -> LabQuery:
    def slider(label: str, name: str, **options: Any) -> int:
        least, most = ALLOWED[name][0], ALLOWED[name][-1]
        return st.slider(label, least, most, getattr(link, name), key=f"{name} {scope}", **options)

    def number(label: str, name: str, step: int) -> int:
        least, most = ALLOWED[name][0], ALLOWED[name][-1]
        return st.number_input(label, least, most, getattr(link, name), step, key=f"{name} {scope}")

    values: dict[str, Any] = {}
    with st.container(horizontal=True, vertical_alignment="bottom", gap="medium"):
        values["k"] = slider("Classes (K)", "k")
        values["overlap"] = slider("Overlap", "overlap", format="%d%%", help="The Bayes error to aim at.")
        about = "The largest class over the smallest."
        values["imbalance"] = slider("Imbalance", "imbalance", format="%d×", help=about)
        index = list(_SHAPES).index(link.shape)
        values["shape"] = st.selectbox("Shape", _SHAPES, index, _SHAPES.__getitem__, key=f"shape {scope}")
        if values["shape"] != "gaussian":
            values["strength"] = slider("How heavy or skewed", "strength")
        values["rows"] = number("Rows", "rows", 100)
        with st.popover("More"):
            values["discrete"] = slider("Discrete columns", "discrete")
            values["outliers"] = slider("Outliers", "outliers", format="%d%%")
            values["missing"] = slider("Missing cells", "missing", format="%d%%")
            values["seed"] = number("Seed", "seed", 1)
    return replace(link, **values)


def _fit(space: Workspace, link: LabQuery) -> None:
    models = {
        "em": (EMMD(link.k, link.shape), 1),
        "copula": (CopulaMixture(link.k, burn_in=200, n_draws=400, n_chains=1), 10),
        "latent": (MDGMM("auto", max_components=max(6, link.k + 2)), 1),
        "auto": (AutoMixture(), 6),
    }
    space.fit(PAGE, *models.get(link.model, (DEMMD(link.model), 4)))


def _view(dataset: Dataset, *_: object) -> View:
    def build() -> MapView:
        across, up = (column_axis(dataset.shown[name], "continuous", 0) for name in ("x1", "x2"))
        return MapView(dataset, across, up, true_classes(dataset))

    view = cached_view("truth", dataset, dataset, build)
    unplaced = f" {view.n_unplaced:,} rows lack a cell here, and are fitted but not drawn." if view.n_unplaced else ""
    st.caption(f"Dashed ellipses are the true classes, and solid ones the fit's.{unplaced}")
    return view


def _verdict(result: Result, link: LabQuery, error: float) -> None:
    truth = result.table[LABEL]
    scores = label_scores(truth.where(truth != OUTLIER), result.model.labels_, result.dataset.cases)
    st.markdown(
        f"{result.title}. The fit has **K = {result.size}**, and the truth is {link.k}. "
        f"It puts **{1 - scores['accuracy']:.1%}** of the rows in a wrong class, beside a Bayes error of {error:.1%}. "
        f"Its adjusted Rand index is {scores['adjusted Rand']:.2f}, where 1 is perfect and 0 is chance."
    )
    chart(panels_figure(remembered("beside", result, lambda: side_by_side(result))), "beside")
    st.caption(
        "k-means is given the true K. It takes every class to be round and of one size, so try imbalance, overlap or "
        "skew to see it part from the mixture."
    )


def show(link: LabQuery, scope: str) -> LabQuery:
    """Returns the link as the controls now have it. The playground has a workspace of its own."""
    link = _controls(link, scope)
    dataset, error = remembered("playground", link.of_table(), lambda: simulate(link)), design_of(link)[1]
    space = workspace().lab = workspace().lab or Workspace(dataset)
    if not space.dataset.fits_like(dataset):
        space.runner.stop_fit()
        space = workspace().lab = Workspace(dataset)
    space.collect()
    with st.container(horizontal=True, vertical_alignment="center"):
        index = list(MODELS).index(link.model)
        model = st.selectbox(
            "Model", MODELS, index, MODELS.__getitem__, key=f"model {scope}", label_visibility="collapsed", width=340
        )
        link = replace(link, model=model)
        fit_and_stop(lambda: _fit(space, link), space=space)
        limits = " On complete rows that are not outliers." if link.missing or link.outliers else ""
        about = f"The share of rows that even the true model gets wrong.{limits}"
        st.markdown(f"Bayes error **{error:.1%}**", help=about, width="stretch")
        if st.button("Use on the other pages", type="tertiary", icon=":material/table:"):
            workspace().go_to(dataset)
            st.toast("It is now the table on every page. Earlier results are kept.")
        download("Download", lambda: dataset.file.content, dataset.file.name, type="tertiary")
    if abs(100 * error - link.overlap) > 1 + link.overlap / 10 and link.k > 1:
        st.caption(
            f"These classes cannot overlap by {link.overlap}%: their sizes, shapes or discrete columns part them."
        )
    else:
        st.empty()
    idle = "These are the true classes. Press Fit to see what a model makes of them."
    stage(PAGE, _view, space, traces=["k", "logLikelihood"], idle=idle, pace=60)
    if result := space.settled_result(PAGE):
        _verdict(result, link, error)
    return link
