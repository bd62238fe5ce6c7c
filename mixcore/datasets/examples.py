"""The tables that ship with Mixcore."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial

import pandas as pd

from mixcore.datasets.benchmark_designs import COPULA_KINDS, copula_example
from mixcore.datasets.business import customers
from mixcore.datasets.designs import PEEL, TRILLIUM, shape_design
from mixcore.datasets.gss import survey_attitudes
from mixcore.datasets.simulate import Design
from mixcore.datasets.tictactoe import end_boards
from mixcore.io.reader import read_table
from mixcore.parsing.kinds import infer_kinds
from mixcore.utils.arrays import Ints
from mixcore.utils.paths import ASSETS
from mixcore.utils.validation import check_choice


@dataclass(frozen=True)
class Example:
    """A table that ships with the app, with its credit."""

    name: str  # for `load_example`
    about: str
    credit: str
    source: str | Callable[[], pd.DataFrame]  # a file in assets/examples, or a function that makes the table
    label: str | None = None  # the column that holds known groups
    kinds: dict[Hashable, str] = field(default_factory=dict)  # where the guess needs help
    profiled: tuple[str, ...] = ()  # columns that describe the classes, and are not fitted
    weight: str | None = None
    outcomes: tuple[str, ...] = ()  # of those that describe the classes, the ones that do not predict them

    def content(self) -> bytes:
        """The table as a CSV file."""
        if isinstance(self.source, str):
            return (ASSETS / "examples" / self.source).read_bytes()
        return self.source().to_csv(index=False).encode()


def _labelled(simulator: Callable[[int], tuple[pd.DataFrame, Ints]]) -> pd.DataFrame:
    table, labels = simulator(600)
    return table.round(3).assign(**{"true class": [chr(ord("A") + label) for label in labels]})


def _simulated(name: str, about: str, credit: str, design: Design) -> Example:
    return Example(name, about, credit, partial(_labelled, design.sample), "true class", design.kinds)


EXAMPLES = {
    "Palmer penguins": Example(
        "penguins",
        "344 penguins of three species. Sex is set aside at first: fit it too, and species split by sex.",
        "Gorman, Williams and Fraser (2014), Palmer Station Antarctica LTER; Horst, Hill and Gorman (2020).",
        "penguins.csv",
        "species",
        {"sex": "ignore", "year": "ignore"},
    ),
    "Simulated: shopper survey": Example(
        "shoppers",
        "A survey export: 900 shoppers rate 25 statements. Age, region and children describe the classes.",
        "Simulated by Mixcore, with four groups.",
        "shoppers.csv",
        profiled=("age", "region", "children"),
        weight="weight",
    ),
    "Simulated: customers": Example(
        "customers",
        "The orders of 1,500 customers. Age, region and churn are kept to describe the classes.",
        "Simulated by Mixcore, with four groups.",
        customers,
        profiled=("age", "region", "churned"),
        outcomes=("churned",),
    ),
    "US workers, 1985": Example(
        "workers",
        "The pay, schooling and jobs of 534 people in the Current Population Survey. Try looking beyond gender.",
        "US Census Bureau; Berndt (1991).",
        "workers.csv",
    ),
    "AIS athletes": Example(
        "athletes",
        "Blood and body measurements of 202 athletes, with their sport.",
        "Telford and Cunningham (1991), Australian Institute of Sport.",
        "athletes.csv",
        "sex",
    ),
    "Old Faithful": Example(
        "faithful",
        "The length of 272 eruptions of the geyser, and the wait until the next, in minutes.",
        "Härdle (1991); Azzalini and Bowman (1990).",
        "faithful.csv",
    ),
    "Biochemists (counts)": Example(
        "biochemists",
        "Articles published by 915 doctoral students and by their mentors.",
        "Long (1990).",
        "biochemists.csv",
        kinds={"articles": "count", "mentor_articles": "count", "young_children": "count"},
    ),
    "Attitudes to surveys, 1982 (items)": Example(
        "gss82",
        "1,202 people say what they think of surveys, and their interviewers rate them. A textbook table for "
        "standard latent classes.",
        "The General Social Survey (NORC), as tabulated by McCutcheon (1987).",
        survey_attitudes,
    ),
    "Tic-tac-toe end boards": Example(
        "tictactoe",
        "The 958 boards on which a game can end. Every column is nominal. Made for Latent space.",
        "Enumerated by Mixcore, after the table of Aha (1991).",
        end_boards,
        "x wins",
    ),
    "Simulated: five mixed classes": _simulated(
        "mixed",
        "Five overlapping Gaussian classes with binary, count and nominal columns.",
        "The shape C524 of Pruilh and Allassonnière (2024), with Mixcore's parameters.",
        shape_design("C524"),
    ),
    "Simulated: heavy tails": _simulated(
        "heavy_tails", "Three Student classes.", "The design of Peel and McLachlan (2000).", PEEL
    ),
    "Simulated: skewed trillium": _simulated(
        "trillium",
        "Three skewed classes. Compare the Gaussian family with the skewed one.",
        "The design of Fang, Franczak and Subedi (2023).",
        TRILLIUM,
    ),
    "Simulated: dependent columns": Example(
        "dependent",
        "Two classes in which a measurement, a count and a yes or no depend on each other. Made for Copula maps.",
        "Example 2.10 of Marbac, Biernacki and Vandewalle.",
        partial(_labelled, copula_example),
        "true class",
        COPULA_KINDS,
    ),
}


def load_example(name: str = "penguins", *, all_columns: bool = False) -> pd.DataFrame:
    """One of the tables that ship with Mixcore, ready to fit.

    Parameters
    ----------
    name : str
        Real tables: "penguins", "workers", "athletes", "faithful", "biochemists" and "gss82". Generated ones:
        "shoppers", "customers", "tictactoe", "mixed", "heavy_tails", "trillium" and "dependent".
    all_columns : bool
        Also give the columns that the app does not fit: known groups, profile columns and weights.

    Returns
    -------
    table : DataFrame
        Its `attrs` hold a line `about` it, its `credit`, and the `kinds` that the app gives its columns.
    """
    by_name = {example.name: example for example in EXAMPLES.values()}
    check_choice("name", name, by_name)
    example = by_name[name]
    table = read_table(example.content())
    unfitted = [column for column in (example.label, example.weight, *example.profiled) if column]
    kinds = infer_kinds(table) | example.kinds | dict.fromkeys(unfitted, "ignore")
    if not all_columns:
        kinds = {column: kind for column, kind in kinds.items() if kind != "ignore"}
        table = table[list(kinds)]
    table.attrs |= {"about": example.about, "credit": example.credit, "kinds": kinds}
    return table
