"""Lessons, each computed on a fresh sample. Their sentences quote what was measured, so they cannot mislead."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.base import clone

from mixcore.base.progress import Snapshot
from mixcore.data.encoded import encode_table
from mixcore.datasets.benchmark_designs import COPULA_KINDS, UNIVARIATE, copula_example
from mixcore.datasets.designs import TRILLIUM, regular_design
from mixcore.datasets.simulate import Design
from mixcore.datasets.truth import as_design
from mixcore.distributions.continuous.gaussian import Gaussian
from mixcore.distributions.mixture import Mixture
from mixcore.distributions.registry import FAMILIES
from mixcore.lab.lesson import Film, Lesson, Panel, filmed, slides
from mixcore.lab.map_lessons import latent_space, own_maps
from mixcore.models.copula.estimator import CopulaMixture
from mixcore.models.em.base import em_model
from mixcore.models.em.competition import compete, seed
from mixcore.models.em.demmd import DEMMD
from mixcore.models.em.emmd import EMMD
from mixcore.models.em.engine import Engine, ModelConstraints
from mixcore.models.em.starts import from_labels
from mixcore.results.recording import Frame, Recording
from mixcore.utils.arrays import Floats, Ints
from mixcore.utils.text import counted
from mixcore.utils.threads import single_blas_thread

_SHRINKING = ("k", "logLikelihood")


def em_steps(random_state: int) -> Lesson:
    table = regular_design(3, 2, "", 5).sample(300, random_state)[0]
    encoded = encode_table(table)
    engine = Engine(encoded.schema, encoded.rows, ModelConstraints(regularize=False), 3)
    # Three small classes, near the middle and between the groups.
    points = encoded.rows.continuous.T - encoded.rows.continuous.mean(axis=1)
    angles = 2 * np.pi * np.arange(3) / 3 + 0.9
    distances = np.linalg.norm(points[:, None] - 0.5 * np.c_[np.cos(angles), np.sin(angles)], axis=2)
    labels = np.where(distances.min(axis=1) <= np.quantile(distances.min(axis=1), 0.25), distances.argmin(axis=1), -1)
    mixture = from_labels(engine, "gaussian", labels)
    shares = 1.0 * (labels == np.arange(3)[:, None])

    def frame(phase: str, log_likelihood: float, shares: Floats, colours: Ints) -> Frame:
        """The ellipses are the moments of `shares`, which is what an M-step makes of them."""
        shown = shares[:, encoded.inverse_index].astype(np.float16), colours[encoded.inverse_index]
        return Frame(len(frames), phase, log_likelihood, 0.0, mixture.ids, mixture.weights, *shown, np.nan, {}, None)

    frames: list[Frame] = []
    expectation, rule = engine.e_step(mixture), engine.covariance_m_step(mixture)
    frames.append(frame("guess", expectation.log_likelihood, shares, np.full(len(labels), -1)))
    trace = [expectation.log_likelihood]
    while len(trace) < 3 or (trace[-1] - trace[-2] > 0.05 and len(trace) < 40):
        probabilities = mixture.score(encoded.rows)[1]
        frames.append(frame("e-step", trace[-1], shares, probabilities.argmax(axis=0)))
        mixture, shares = engine.m_step(mixture, expectation.statistics, rule), probabilities
        expectation = engine.e_step(mixture)
        trace.append(expectation.log_likelihood)
        frames.append(frame("m-step", trace[-1], shares, shares.argmax(axis=0)))
    text = (
        "EM alternates two steps. In the **E-step** the ellipses hold still, and each row is shared out among them; it "
        "takes the colour of its largest share. In the **M-step** the colours hold still, and each ellipse fits the "
        f"mean and spread of its rows. No step can lower the likelihood: here it climbs from {trace[0]:,.0f} to "
        f"{trace[-1]:,.0f} in {len(trace) - 1} rounds."
    )
    question = (
        "Three small classes start in the wrong places. Can a step of EM ever make the fit worse? The arrows take one "
        "step at a time."
    )
    ending = f"After {len(trace) - 1} rounds, the log-likelihood is {trace[-1]:,.0f}"
    return Lesson(question, {"EM": Film(table, frames, ending, pace=900, unit="step")}, text, {"trace": trace})


def bad_start(random_state: int) -> Lesson:
    design = UNIVARIATE["U7"]
    table = design.sample(1500, random_state)[0]
    titles = {
        "quantiles": "Four equal slices",
        "random": "Four random rows",
        "kmeans": "k-means",
        "modes": "The densest modes",
    }
    models = {start: EMMD(4, init=start, max_iter=150, accelerate=False, random_state=random_state) for start in titles}
    films = {titles[start]: filmed(model, table, 3, is_upright=True) for start, model in models.items()}
    best = max(model.log_likelihood_ for model in models.values())
    losses = {start: best - model.log_likelihood_ for start, model in models.items()}
    panels = []
    for start, loss in losses.items():
        standing = f"{loss:,.0f} below the best" if loss > 1 else "the best"
        panels.append(
            Panel(f"{titles[start]}: {standing}", table, curves=as_design(em_model(models[start]).classes, design))
        )
        films[titles[start]] = replace(films[titles[start]], ending=f"Its log-likelihood is {standing}")
    text = (
        "Four groups lie far apart, and one holds 70% of the rows (scenario U7). EM only climbs from where it starts. "
        "Equal slices put most of the classes inside the big group, and no small step can carry one across the gap: "
        f"that fit ends {losses['quantiles']:,.0f} below the best in log-likelihood. Of these {len(losses)} starts, "
        f"{sum(loss <= 1 for loss in losses.values())} reached the best. So try several and keep the best, as Mixcore "
        "does by default."
    )
    question = "The four groups are plain to see, and EM is told that there are four. Will it find them from any start?"
    return Lesson(question, films, text, losses, panels)


def _competition_film(table: pd.DataFrame, has_pressure: bool) -> tuple[Film, list[int]]:
    """From a class on each row, with or without β. Also the number of classes at each iteration."""
    encoded, recording, sizes = encode_table(table), Recording(table), list[int]()
    engine = Engine(encoded.schema, encoded.rows, ModelConstraints(), len(encoded.rows))

    def record(mixture: Mixture, log_likelihood: float, beta: float) -> None:
        sizes.append(len(mixture))
        recording(Snapshot(len(sizes), "competition" if has_pressure else "em", log_likelihood, beta, mixture))

    start = seed(engine, encoded.rows, Gaussian)
    survivors = compete(engine, start, len(start), 0, record, has_pressure).survivors
    *frames, last = recording.frames
    result = recording.frame_of(Snapshot(len(sizes), "result", last.log_likelihood, last.beta, survivors.by_size()))
    return Film(table, [*frames, result], f"{len(survivors)} classes are left", ("k", "beta"), 40), sizes


def competition(random_state: int) -> Lesson:
    table = regular_design(3, 2, "", 6).sample(240, random_state)[0]
    panels, lines, films = [], {}, {}
    for title, has_pressure in (("β on", True), ("β off", False)):
        films[title], sizes = _competition_film(table, has_pressure)
        panels.append(Panel(f"{title}: {films[title].ending}", table, films[title].frames[-1].labels))
        lines[title] = pd.Series(sizes, pd.RangeIndex(1, len(sizes) + 1, name="iteration"))
    on, off = (len(film.frames[-1].ids) for film in films.values())
    text = (
        f"Both fits start with a class on each of {len(table)} rows, drawn from 3 groups, and remove a class when it "
        "holds less than one row. With **β on**, weight also flows from small classes to large ones at every step, so "
        f"the small ones starve and {on} are left. With **β off** it is plain EM, which is content to cover a group "
        f"with many small classes, and stops at {off}."
    )
    question = (
        "Every row starts as a class of its own. The pressure β moves weight from small classes to large ones. How "
        "many classes will be left with it, and how many without?"
    )
    return Lesson(question, films, text, {"on": on, "off": off}, panels, lines, "classes (log scale)")


def tails_and_skew(random_state: int) -> Lesson:
    heavy = replace(regular_design(2, 2, "", 9, "student"), degrees=np.array([2.5, 2.5]))
    names, panels, facts = {key: family.name for key, family in FAMILIES.items()}, [], {}
    films = dict[str, Film]()
    for title, design in (("Heavy tails", heavy), ("Skew", TRILLIUM)):
        table = design.sample(400, random_state)[0]
        models = {family: DEMMD(family, max_components=7) for family in names}
        for family, model in models.items():
            films[f"{title}, {names[family]}"] = filmed(model, table, 6, traces=_SHRINKING, pace=40)
        best = min(model.bic() for model in models.values())
        for family, model in models.items():
            size, loss = facts[title, family] = model.n_components_, model.bic() - best
            standing = f"BIC +{loss:,.0f}" if loss else "best BIC"
            name = f"{title}, {names[family]}"
            verdict = f"a BIC that is {loss:,.0f} worse than the best" if loss else "the best BIC of the three shapes"
            panels.append(Panel(f"{name}: K = {size}, {standing}", table, model.labels_))
            films[name] = replace(films[name], ending=f"{size} {names[family]} classes, with {verdict}")
    text = (
        "The first table has 2 groups with heavy tails, and the second 3 skewed groups. A Gaussian class can be "
        "neither, so extra classes must make up the shape: BIC gives it "
        f"{facts['Heavy tails', 'gaussian'][0]} and {facts['Skew', 'gaussian'][0]}. Student classes find "
        f"{facts['Heavy tails', 'student'][0]} in the first, and skewed (SAL) ones find {facts['Skew', 'sal'][0]} in "
        "the second. BIC compares across the families, so it also tells you which shape to trust."
    )
    question = (
        "One table has 2 groups with far-flung rows, and one has 3 lopsided groups. How many bell shapes will it take?"
    )
    return Lesson(question, films, text, {" ".join(key): value for key, value in facts.items()}, panels)


def dependence(random_state: int) -> Lesson:
    table, settings = copula_example(400, random_state)[0], {"kinds": COPULA_KINDS, "random_state": random_state}
    independent = [EMMD(size, n_init=1, tol=0.1).set_params(**settings) for size in range(1, 7)]
    copula = CopulaMixture(burn_in=50, n_draws=60, n_chains=1, margins=None)
    copulas = [clone(copula).set_params(n_components=size, **settings) for size in range(1, 4)]
    families = {"independent columns": independent, "copula": copulas}
    panels, lines, facts, films = [], {}, {}, {}
    for title, models in families.items():
        criteria = [model._fit(table).bic() for model in models]
        best = models[int(np.argmin(criteria))]
        facts[title] = best.n_components_
        films[title.capitalize()] = slides(models, table, "bic", is_upright=models is independent)
        panels.append(Panel(f"{title.capitalize()}: K = {best.n_components_}", table, best.labels_))
        lines[title] = pd.Series(criteria, pd.RangeIndex(1, len(models) + 1, name="K"))[1:]
    text = (
        "There are 2 groups, and within each the measurement, the count and a yes or no move together. A model that "
        "takes the columns of a class to be independent can only draw that slope as a staircase of classes: BIC gives "
        f"it {facts['independent columns']}. The copula has correlations, and BIC gives it {facts['copula']}."
    )
    question = (
        "Each of 2 groups lies along a slope. If a class's columns must be independent, how many classes fit best?"
    )
    return Lesson(question, films, text, facts, panels, lines, "BIC (lower is better)")


def bic_or_icl(random_state: int) -> Lesson:
    slant = np.array([[1.5, 1.1], [1.1, 1.5]])
    scales = np.array([slant, slant * [[1, -1], [-1, 1]], np.eye(2), np.eye(2)])
    design = Design(np.array([0.3, 0.3, 0.2, 0.2]), np.array([[0.0, 0], [1, 0], [9, 0], [4.5, 8]]), scales)
    table = design.sample(1000, random_state)[0]
    models = pd.Series({size: EMMD(size, tol=0.05)._fit(table) for size in range(2, 7)}).rename_axis("K")
    lines = {"BIC": models.map(EMMD.bic), "ICL": models.map(EMMD.icl)}
    facts = {name: int(values.idxmin()) for name, values in lines.items()}
    panels = [Panel(f"{name}: K = {size}", table, models[size].labels_) for name, size in facts.items()]
    text = (
        "Four Gaussian classes made this table, but two of them cross. **BIC** asks which model describes the rows "
        f"best, and takes {facts['BIC']}. **ICL** also charges for every row whose class is in doubt, and takes "
        f"{facts['ICL']}. Neither is wrong: use BIC for a density, and ICL for groups that can be told apart."
    )
    shown = {name: line.loc[3:] for name, line in lines.items()}
    films = {f"By {name}": slides(list(models), table, name.lower()) for name in lines}
    question = "Four classes made this table, and two of them cross like an X. Is that one group or two?"
    return Lesson(question, films, text, facts, panels, shown, "criterion (lower is better)")


def skewed_cloud(random_state: int) -> Lesson:
    logarithms = np.random.default_rng(random_state).multivariate_normal([4, 3], [[1.7, 0.5], [0.5, 1.7]], 1500)
    table = pd.DataFrame(np.exp(logarithms), columns=["spend", "minutes"])
    models = {"As published": DEMMD(), "Adapted to each column": DEMMD(margins="auto", covariance="auto")}
    # Both are watched on a log scale, where it is plain that there is one cloud.
    shown = np.log10(table).rename(columns="log {}".format)
    films = {}
    for title, model in models.items():
        film = filmed(model, table, 6, traces=_SHRINKING)
        ending = f"{counted(model.n_components_, 'class')} for one population, with BIC {model.bic():,.0f}"
        films[title] = replace(film, table=shown, ending=ending)
    published, adapted = (model.n_components_ for model in models.values())
    gain = models["As published"].bic() - models["Adapted to each column"].bic()
    question = (
        f"These amounts come from one population, drawn here on a log scale. Why does a mixture find {published} "
        "classes in one skewed cloud?"
    )
    text = (
        "The model sees the amounts as they are: most are small and a few are huge. No bell shape can be that "
        f"lopsided, so it patches the cloud together from {published}, and BIC says that each patch helps. **The "
        "classes that fit best need not be groups.** When each column may choose its scale, the fit takes "
        f"logarithms and needs {adapted}, with a BIC that is better by {gain:,.0f}. Find K does that by default."
    )
    return Lesson(question, films, text, {"published": published, "adapted": adapted, "gain": gain})


DEMONSTRATIONS: dict[str, Callable[[int], Lesson]] = {
    "EM, step by step": em_steps,
    "A bad start": bad_start,
    "The competition": competition,
    "Tails and skew": tails_and_skew,
    "Dependence": dependence,
    "BIC or ICL": bic_or_icl,
    "One skewed cloud": skewed_cloud,
    "Class maps": own_maps,
    "Latent space": latent_space,
}


def demonstrate(number: int, random_state: int = 0) -> Lesson:
    """Demonstrations count from 1."""
    with single_blas_thread():
        return list(DEMONSTRATIONS.values())[number - 1](random_state)
