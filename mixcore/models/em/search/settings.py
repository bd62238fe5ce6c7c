"""How much work the search over K spends on each step, and why."""

from dataclasses import dataclass, replace

import numpy as np

from mixcore.data.encoded import EncodedTable


@dataclass(frozen=True)
class SearchSettings:
    """The defaults are those of the papers' model."""

    sample_rows: int = 3000
    sample_cells: float = np.inf
    trial_rows: int = 30_000
    careful_up_to: int = 0
    n_iterations: int = 90
    n_trial_iterations: int = 90
    n_rough_iterations: int = 3
    n_polish_iterations: int = 500
    n_final_iterations: int = 90
    final_precision: float = 1.0
    n_brief_iterations: int = 6
    many_rows: int = 20_000
    n_seeds: int = 40
    n_adaptations: int = 0
    n_cuts: int = 3
    searches_around: bool = False

    def sample_size(self, encoded: EncodedTable) -> int:
        return int(
            np.clip(self.sample_cells / len(encoded.schema.columns), min(500, self.sample_rows), self.sample_rows)
        )


PUBLISHED = SearchSettings()
ADAPTIVE = SearchSettings(
    sample_cells=200_000,
    careful_up_to=12,
    n_iterations=30,
    n_trial_iterations=15,
    n_rough_iterations=4,
    n_polish_iterations=150,
    n_final_iterations=100,
    final_precision=0.1,
    many_rows=50_000,
    n_adaptations=3,
    searches_around=True,
)
VERDICT = replace(
    ADAPTIVE, sample_rows=1500, n_iterations=9, n_trial_iterations=6, n_adaptations=1, n_cuts=2, searches_around=False
)
