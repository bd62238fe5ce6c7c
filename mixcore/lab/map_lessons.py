"""Two lessons on the maps that a model makes for itself: a copula class's own, and a latent space."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special, stats

from mixcore.distributions.continuous.drawing import draw_continuous
from mixcore.lab.lesson import Lesson, Panel, filmed
from mixcore.metrics.partitions import matched_numbers, micro_precision
from mixcore.models.copula.estimator import CopulaMixture
from mixcore.models.mdgmm.architecture import JUNCTION
from mixcore.models.mdgmm.estimator import MDGMM
from mixcore.results.latent import aligned
from mixcore.results.recording import Frame
from mixcore.utils.arrays import Ints

_CENTRE = 2.0  # the radius of a class's map within which a row counts as near, in standard deviations
_N_QUESTIONS, _MOST_STARTS = 12, 40
_UNFORMED, _FORMED = 0.65, 0.95  # shares of the rows whose class matches their group


def _customers(n_rows: int, random_state: int) -> pd.DataFrame:
    """Two groups. In the larger, spend rises with visits; in the smaller, it falls with age."""
    correlations = np.array(
        [
            [[1, 0.85, 0, 0], [0.85, 1, 0, 0], [0, 0, 1, 0.4], [0, 0, 0.4, 1]],
            [[1, 0, -0.85, 0], [0, 1, 0, 0.4], [-0.85, 0, 1, 0], [0, 0.4, 0, 1]],
        ]
    )
    rng = np.random.default_rng(random_state)
    groups = (rng.random(n_rows) < 0.4).astype(int)
    spend, visits, age, minutes = draw_continuous(groups, np.zeros((2, 4)), correlations, rng).T
    columns = {
        "spend": 60 + 30 * groups + 10 * spend,
        "visits": stats.poisson.ppf(stats.norm.cdf(visits), 7 + 10 * groups).astype(int),
        "age": 40 + 6 * age,
        "minutes": 25 + 12 * groups + 5 * minutes,
    }
    return pd.DataFrame(columns)


def _first_axis(frame: Frame, label: int) -> str:
    """How the two columns that weigh most on a class's first axis move."""
    loadings = frame.class_maps[label].loadings["axis 1"]
    one, other = sorted(loadings.abs().nlargest(2).index, key=loadings.index.get_loc)
    return f"{one} {'rises' if loadings[one] * loadings[other] > 0 else 'falls'} with {other}"


def _near_centre(frame: Frame, label: int) -> tuple[float, float]:
    """The shares of a class's own rows, and of the others, that lie near the centre of its map."""
    class_map, is_own = frame.class_maps[label], frame.labels == label
    deviations = np.linalg.norm(class_map.loadings, axis=0)
    is_near = np.linalg.norm(class_map.coordinates / deviations, axis=1) < _CENTRE
    return float(is_near[is_own].mean()), float(is_near[~is_own].mean())


def own_maps(random_state: int) -> Lesson:
    table = _customers(400, random_state)
    model = CopulaMixture(2, burn_in=30, n_draws=90, n_chains=1, margins=None, random_state=random_state)
    film = filmed(model, table, 6, pace=200, unit="sweep", picture="class maps")
    last = film.frames[-1]
    shared = replace(film.frames[0], iteration=0, phase="One map for both classes", class_maps=())
    axes, shares = [_first_axis(last, label) for label in (0, 1)], [_near_centre(last, label) for label in (0, 1)]
    explained = [class_map.explained["axis 1"] for class_map in last.class_maps]
    ending = f"In class 1, {axes[0]}. In class 2, {axes[1]}."
    text = (
        "One map for all rows shows how the classes differ. A class's own map shows **how its columns move together "
        f"within it**, since its axes come from its own correlations. Across the map of class 1, {axes[0]} "
        f"({explained[0]:.0%} of its variance); across that of class 2, {axes[1]} ({explained[1]:.0%}). The centre of "
        f"each map is a typical row of its class: {shares[0][0]:.0%} of class 1 lie within {_CENTRE:.0f} standard "
        f"deviations of it, and {shares[0][1]:.0%} of the other rows, which are drawn faintly."
    )
    question = (
        "Two kinds of customer share this map. Next, each class draws the same rows on axes of its own. Will the two "
        "maps have the same axes, and where will the other class's rows lie?"
    )
    films = {"Each class on its own axes": replace(film, frames=[shared, *film.frames], ending=ending)}
    return Lesson(question, films, text, {"axes": axes, "near the centre": shares})


def _answers(n_rows: int, random_state: int) -> tuple[pd.DataFrame, Ints]:
    """Three groups in a hidden plane. Each question divides that plane, with some noise, in a direction of its own."""
    rng = np.random.default_rng(random_state)
    groups = rng.integers(0, 3, n_rows)
    angles, directions = 2 * np.pi * groups / 3, np.pi * np.arange(_N_QUESTIONS) / _N_QUESTIONS
    places = np.c_[np.cos(angles), np.sin(angles)] + 0.15 * rng.standard_normal((n_rows, 2))
    chances = special.expit(3 * places @ np.array([np.cos(directions), np.sin(directions)]))
    names = [f"question {number + 1}" for number in range(_N_QUESTIONS)]
    return pd.DataFrame(np.where(rng.random(chances.shape) < chances, "yes", "no"), columns=names), groups


def _forming_model(table: pd.DataFrame, groups: Ints, random_state: int) -> MDGMM:
    """The first random start that begins far from the groups and ends on them, or else the one that ends nearest.

    Some starts part the groups by chance, and some leave two of them in one class for good.
    """
    ends = []
    for seed in range(_MOST_STARTS * random_state, _MOST_STARTS * (random_state + 1)):
        model = MDGMM(3, dimensions=[2], init="random", margins=None, max_iter=0, random_state=seed)
        is_formed = micro_precision(groups, model._fit(table).labels_) > _UNFORMED
        model.set_params(max_iter=15)
        ends.append((0.0 if is_formed else micro_precision(groups, model._fit(table).labels_), model))
        if ends[-1][0] > _FORMED:
            break
    return max(ends, key=lambda end: end[0])[1]


def latent_space(random_state: int) -> Lesson:
    table, groups = _answers(240, random_state)
    model = _forming_model(table, groups, random_state)
    film = filmed(model, table, pace=700, traces=("logLikelihood", "silhouette"), picture="latent space")
    first, last = film.frames[0], film.frames[-1]
    before, after = (micro_precision(groups, frame.labels) for frame in (first, last))
    text = (
        f"The model gives each row 2 hidden numbers, and explains its {_N_QUESTIONS} answers by those alone. At first "
        f"the links from the numbers to the answers are random, and the classes match the true groups on {before:.0%} "
        "of the rows. Each step **places the rows where their answers are likeliest, then refits the links and the "
        f"classes** to those places. Rows that answer alike drift together, and in the end the {len(last.ids)} classes "
        f"match on {after:.0%}. The model never saw the groups. But a random start often gets stuck, and this one "
        "was picked for getting through; the Latent space page has surer ways to start."
    )
    question = (
        f"{len(table)} people from 3 groups answered {_N_QUESTIONS} questions with yes or no, so there is nothing to "
        "plot. A model places them on a plane by random rules. Can it find the groups from there?"
    )
    maps = aligned([frame.coordinates[JUNCTION.name] for frame in film.frames], ends_in_place=True)
    stages = {"The true groups at the start": maps[0], "After one step": maps[1], "At the end": maps[-1]}
    colours = matched_numbers(last.labels, groups, 3)[groups]
    panels = [
        Panel(title, pd.DataFrame(points, columns=["axis 1", "axis 2"]), colours) for title, points in stages.items()
    ]
    ending = f"The {len(last.ids)} classes match the true groups on {after:.0%} of the rows"
    facts = {"before": before, "after": after, "groups": groups}
    return Lesson(question, {"From a random start": replace(film, ending=ending)}, text, facts, panels)
