"""The papers' real tables, which live in a folder named `shared` beside the checkout."""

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


@dataclass(frozen=True)
class RealTable:
    table: pd.DataFrame
    kinds: dict[str, str]
    labels: pd.Series | None


def load(name: str) -> RealTable:
    entry = json.loads((SHARED / "data" / "index.json").read_text())[name]
    whole = pd.read_csv(SHARED / "data" / f"{name}.csv")
    table = whole[list(entry["kinds"])].copy()
    for column, levels in entry["levels"].items():
        table[column] = pd.Categorical(table[column], levels, ordered=True)
    return RealTable(table, entry["kinds"], whole[entry["label"]] if entry["label"] else None)
