"""Draw mixed tables from a known mixture."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from string import ascii_lowercase
from typing import Any

import numpy as np
import pandas as pd

from mixcore.distributions.continuous.drawing import draw_continuous
from mixcore.utils.arrays import Floats, Ints, draw_categories


@dataclass(frozen=True, eq=False)
class Design:
    """The true parameters of a simulated table. Every array leads with the class axis."""

    weights: Floats  # (K,)
    centres: Floats  # (K, g)
    scales: Floats  # (K, g, g)
    degrees: Floats | None = None  # (K,), for Student classes
    skews: Floats | None = None  # (K, g), for SAL classes
    levels: dict[str, Floats] = field(default_factory=dict)  # column: probabilities (K, levels)
    rates: dict[str, Floats] = field(default_factory=dict)  # column: Poisson rates (K,)

    @property
    def family(self) -> str:
        return "student" if self.degrees is not None else "sal" if self.skews is not None else "gaussian"

    @property
    def continuous_names(self) -> list[str]:
        return [f"x{index + 1}" for index in range(self.centres.shape[1])]

    @property
    def kinds(self) -> dict[Hashable, str]:
        kinds: dict[Hashable, str] = dict.fromkeys(self.continuous_names, "continuous")
        for name, probabilities in self.levels.items():
            kinds[name] = "binary" if probabilities.shape[1] == 2 else "nominal"
        return kinds | dict.fromkeys(self.rates, "count")

    def level_names(self, column: str) -> tuple[str, ...]:
        n_levels = self.levels[column].shape[1]
        return ("no", "yes") if n_levels == 2 else tuple(ascii_lowercase[:n_levels])

    def sample(self, n_rows: int, random_state: Any = 0) -> tuple[pd.DataFrame, Ints]:
        """A table, and the class that each row was drawn from."""
        rng = np.random.default_rng(random_state)
        labels = rng.choice(len(self.weights), n_rows, p=self.weights)
        values = draw_continuous(labels, self.centres, self.scales, rng, self.degrees, self.skews)
        columns: dict[str, Any] = dict(zip(self.continuous_names, values.T, strict=True))
        for name, probabilities in self.levels.items():
            columns[name] = pd.array(self.level_names(name), "str").take(draw_categories(probabilities[labels], rng))
        for name, rates in self.rates.items():
            columns[name] = rng.poisson(rates[labels])
        return pd.DataFrame(columns), labels


def with_missing_cells(table: pd.DataFrame, share: float, random_state: Any = 0) -> pd.DataFrame:
    """A copy in which each cell is missing with probability `share`, completely at random."""
    return table.mask(np.random.default_rng(random_state).random(table.shape) < share)
