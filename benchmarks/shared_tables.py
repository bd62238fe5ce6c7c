"""The papers' real tables, and twenty more with known groups, from a folder named `shared` beside the checkout."""

import json
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

SHARED = Path(__file__).resolve().parents[2] / "shared"
NAMES = (
    "heart",
    "pima",
    "australian",
    "breast_cancer",
    "tictactoe",
    "mushroom",
    "prostate",
    "ais",
    "liver",
    "wine",
    "forest_fires",
)
LABELLED = (
    "iris",
    "cultivars",
    "cultivars27",
    "coffee",
    "wdbc",
    "ecoli",
    "dermatology",
    "segment",
    "zoo",
    "ionosphere",
    "spam",
    "splice",
    "wholesale",
    "glass",
    "tissue",
    "bluejays",
    "prestige",
    "penguins",
    "cars",
    "digits",
)


@dataclass(frozen=True)
class RealTable:
    table: pd.DataFrame
    kinds: dict[str, str]
    labels: pd.Series | None


def load(name: str) -> RealTable:
    folder = SHARED / "data" if name in NAMES else SHARED / "data" / "labelled"
    entry = json.loads((folder / "index.json").read_text())[name]
    whole = pd.read_csv(folder / f"{name}.csv")
    table = whole[list(entry["kinds"])].copy()
    for column, levels in entry["levels"].items():
        table[column] = pd.Categorical(table[column], levels, ordered=True)
    return RealTable(table, entry["kinds"], whole[entry["label"]] if entry["label"] else None)
