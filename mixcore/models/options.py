"""The estimators' settings that have choices or a command-line flag. The estimators hold the defaults."""

import argparse
import csv
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from mixcore.distributions.covariance.models import COVARIANCES, FACTOR
from mixcore.distributions.margins.margin import CENSORED, MEASUREMENT_WORDS, THRESHOLD_WORDS, THRESHOLDS, WITH_MASS
from mixcore.distributions.registry import DISCRETE, FAMILIES

AUTO, IDLE, STANDARD = "auto", "idle", "standard"


@dataclass(frozen=True)
class Option:
    """One argument of an estimator, as a page shows it and as the command line takes it."""

    name: str
    label: str
    choices: Mapping[Any, str] | None = None  # with the words for each
    flag: str = ""
    metavar: str = ""  # with one, the flag takes any text and leaves the check to the estimator
    parse: Callable[[str], Any] = str  # `bool` makes the flag a switch


def whole_numbers(text: str) -> tuple[int, ...]:
    if not all(size.strip().isdecimal() for size in text.split(",")):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of whole numbers, such as 3,2")
    return tuple(map(int, text.split(",")))


def _margins(text: str) -> str | dict[str, str]:
    """Parse auto, none or COLUMN=MARGIN,... A column's name may hold commas and equals signs; a margin's never does."""
    if text in (AUTO, "none"):
        return text
    if not re.fullmatch(r".+=[a-z_+]+", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not auto, none or a list such as spend=log,visits=poisson")
    return dict(re.findall(r"(.+?)=([a-z_+]+)(?:,|$)", text))


def _names(text: str, separator: str = ",") -> list[str]:
    """A name that holds the separator stands in double quotes."""
    return next(csv.reader([text], delimiter=separator), [])


def _columns(text: str) -> list[str] | bool:
    return text == "all" or _names(text)


def _pairs(text: str) -> dict[tuple[str, ...], bool] | bool:
    """Parse "none" or A:B,C:D=no,..."""
    if text == "none":
        return False
    pairs = {tuple(_names(entry.removesuffix("=no"), ":")): not entry.endswith("=no") for entry in _names(text)}
    if not pairs or any(len(pair) != 2 for pair in pairs):
        raise argparse.ArgumentTypeError(f"{text!r} is neither none nor a list such as job:degree,car:licence=no")
    return pairs


FAMILY_WORDS = {key: f"{family.words.capitalize()} ({family.name})" for key, family in FAMILIES.items()}
MARGIN_WORDS = (
    {AUTO: "whatever fits best", IDLE: "the same in all classes", THRESHOLDS: THRESHOLD_WORDS}
    | {name: distribution.words for name, distribution in DISCRETE.items() if distribution.kinds}
    | MEASUREMENT_WORDS
    | {name + WITH_MASS: f"{words}, with a point mass" for name, words in MEASUREMENT_WORDS.items()}
    | {name + CENSORED: f"{words}, cut off at a floor or ceiling" for name, words in MEASUREMENT_WORDS.items()}
)
STARTS = {
    "auto": "Try several, keep the best",
    "kmeans": "k-means",
    "hierarchical": "Hierarchical (Ward)",
    "quantiles": "Quantiles of the main axis",
    "random": "Random rows",
    "small_em": "Best of ten short runs",
    "modes": "Peel off the densest modes",
}
STRUCTURES = {
    "heteroscedastic": "each class has its own correlations",
    "homoscedastic": "all classes share their correlations",
    "independent": "no correlations within a class",
}

_COVARIANCES = {code: f"{code}: {COVARIANCES[code]}" for code in ("VVV", *COVARIANCES)} | {
    FACTOR: "factor: correlated through a few shared factors",
    AUTO: "auto: chosen by BIC",
}
_STANDARD = "Standard latent classes (maximum likelihood, as in poLCA, Mplus and tidyLPA)"
_PRIORS = {True: "Weak (one row)", "paper": "Strong (the DEM-MD paper's)", False: "None"}
_SELECTIONS = {
    "bic": "BIC: the best fit",
    "icl": "ICL: well-separated classes",
    "competition": "The competition's stop",
}
_ALGORITHMS = {"em": "EM: rows are shared", "cem": "CEM: a row goes to its best class", "sem": "SEM: a row goes by lot"}
_STOPPING = {"aitken": "Near the limit (Aitken)", "absolute": "Small gain", "relative": "Small relative gain"}
_OUTLIERS = {None: "None", "noise": "A uniform noise class", "trim": "Trim the least typical rows"}
_STRUCTURES = {name: f"{words.capitalize()} ({name})" for name, words in STRUCTURES.items()}
_ARCHITECTURES = {
    "auto": "Choose from the columns",
    "m1": "Any columns, one head (M1DGMM)",
    "m2": "Mixed columns, two heads (M2DGMM)",
    "ddgmm": "Discrete columns (DDGMM)",
    "dgmm": "Continuous columns (DGMM)",
    "gllvm": "One plain mixture (GLLVM)",
}
_LATENT_STARTS = {
    "nsep": "Principal axes (NSEP)",
    "random": "Random parameters",
    AUTO: "The better of NSEP and the adaptive search's classes",
}
_KEEP = {"silhouette": "The best-separated classes (silhouette)", "likelihood": "The best fit (likelihood)"}

K = Option("n_components", "The number of classes", flag="--k", metavar="K", parse=int)
MARGINS = Option(
    "margins", "Each column's distribution", flag="--margins", metavar="auto|none|COLUMN=MARGIN,...", parse=_margins
)
AS_GIVEN = Option(
    "as_given", "Fit these columns though others determine them", None, "--as-given", "all|COLUMN,...", _columns
)
FILTER_QUESTIONS = Option(
    "filter_questions", "Other questions were skipped after these", None, "--filter-questions", "COLUMN,...", _names
)
STRUCTURE_OPTIONS = (
    MARGINS,
    AS_GIVEN,
    FILTER_QUESTIONS,
    Option("direct_effects", "Dependence within a class", None, "--direct-effects", "none|A:B,C:D=no,...", _pairs),
    Option("adjust_for", "Look beyond these columns", None, "--adjust-for", "COLUMN,...", _names),
    Option("covariates", "These columns predict the class", None, "--covariates", "COLUMN,...", _names),
)
LARGEST_K = Option("max_components", "Largest K", flag="--max-k", metavar="K", parse=int)
BOUNDS = (
    Option("min_components", "Smallest K", flag="--min-k", metavar="K", parse=int),
    Option("min_share", "Smallest class", flag="--min-share", metavar="SHARE", parse=float),
)
AUTO_OPTIONS = (
    K,
    Option("family", "Shape of a class", {AUTO: "Automatic", STANDARD: _STANDARD} | FAMILY_WORDS, "--family"),
    *STRUCTURE_OPTIONS,
    *BOUNDS,
    LARGEST_K,
)
_EM = (
    Option("family", "Shape of a class", FAMILY_WORDS, "--family"),
    Option("covariance", "Covariance model", _COVARIANCES, "--covariance", "MODEL"),
    *STRUCTURE_OPTIONS,
    Option("regularize", "Prior", _PRIORS),
)
DEMMD_OPTIONS = (*_EM, Option("select", "Choose K by", _SELECTIONS, "--select"), LARGEST_K)
EMMD_OPTIONS = (
    K,
    *_EM,
    Option("algorithm", "Algorithm", _ALGORITHMS, "--algorithm"),
    Option("init", "Start", STARTS, "--init", "START"),
    Option("stopping", "Stop when", _STOPPING),
    Option("outliers", "Outliers", _OUTLIERS, "--outliers"),
    Option("trim", "Share trimmed", flag="--trim", metavar="SHARE", parse=float),
)
COPULA_OPTIONS = (
    K,
    Option("structure", "Dependence between columns", _STRUCTURES, "--structure"),
    Option("burn_in", "Burn-in sweeps", flag="--burn-in", metavar="N", parse=int),
    Option("n_draws", "Sweeps kept", flag="--draws", metavar="N", parse=int),
    Option("prior", "Prior", {"weak": "Weak", "paper": "The paper's, which widens tight classes"}, "--prior"),
    MARGINS,
    AS_GIVEN,
    FILTER_QUESTIONS,
)
MDGMM_AS_PUBLISHED: dict[str, Any] = {"init": "nsep", "keep": "silhouette", "margins": None}
MDGMM_OPTIONS = (
    K,
    Option("architecture", "Model", _ARCHITECTURES, "--architecture"),
    Option("dimensions", "Dimension of each layer", flag="--dimensions", metavar="R,R,...", parse=whole_numbers),
    Option("prune", "Prune dimensions and layers, then refit", flag="--prune", parse=bool),
    Option("keep", "Keep the iteration with", _KEEP, "--keep"),
    Option("init", "Start from", _LATENT_STARTS, "--init"),
    Option("count_link", "Counts are", {"poisson": "Poisson", "binomial": "Binomial"}),
    MARGINS,
    AS_GIVEN,
    FILTER_QUESTIONS,
)
