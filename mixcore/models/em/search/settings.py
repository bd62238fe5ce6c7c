"""How much work the search over K spends on each step, and why.

Gains and gaps are given in tolerances, so that they grow with the table. A tolerance is at least 0.5: see `Fitter`.
"""

from dataclasses import dataclass, replace

import numpy as np

from mixcore.data.encoded import EncodedTable


@dataclass(frozen=True)
class SearchSettings:
    """The defaults are for the papers' model, whose iterations are cheap enough to run every fit to its end."""

    # The rows.
    sample_rows: int = 3000  # the search sees this many: 30 rows of a class of 1%
    sample_cells: float = np.inf  # a wide table is searched on fewer rows, but never under 500
    many_rows: int = 20_000  # past this, a pass over the rows is dear, and only fits that could win get many

    # The most iterations of EM.
    n_iterations: int = 90  # for the fit at one K: enough to rank the K
    n_trial_iterations: int = 90  # for a move that may be rejected
    n_removal_iterations: int = 90  # after a class is removed; the others then start near their maximum
    n_rough_iterations: int = 3  # for a K that is too large to be chosen
    n_brief_iterations: int = 6  # on all the rows, for a K that was not chosen: two extrapolated steps
    n_final_iterations: int = 90  # on all the rows, for the chosen K
    n_polish_iterations: int = 500  # for the fits in contention
    final_precision: float = 1.0  # in tolerances. The papers' model is polished after that, and so needs no more
    polish_tolerance: float | None = None  # in log-likelihood. By default, a hundredth of a tolerance
    least_gain: float = 0.0  # a step that gains less ends a fit; Aitken's rule alone needs five steps or more

    # The ladder's moves.
    careful_up_to: float = np.inf  # above this K or the largest allowed, several classes are removed at once
    back_off: float = 1.0  # after a reselection that gained little, the next waits until K has fallen by this factor
    clear_gain: float = 2.0  # a move is repeated only from a fit whose BIC is this much lower
    climbs_from_one: bool = False  # whether each K below the best is split too, as the descent can miss its best fit
    improves_best: bool = True  # whether moves are made from the best fit until none gains

    # Only for `AdaptiveFitter`.
    starts_from_tree: bool = False  # from Ward's branches, not random rows. That needs the distances between all pairs
    n_reselections: int = 2  # rounds of choosing the structure and refitting; a third seldom changes it
    n_lower_cuts: int = 2  # that are fitted to split a class at a K below the best, which decides less
    n_restarts: int = 2  # from k-means: at one class more than the best K, and then at that K
    horizon: int = 3  # a trial is dropped if this many times its last gain would not make it win; EM's gains shrink
    reach: float = 100.0  # a structure whose score is further behind the best is not fitted: it could not catch up

    # Only for the verdict's rivals to the ladder.
    n_rival_iterations: int = 15  # from a hard partition
    rival_precision: float = 0.05  # as a share of the largest gain in BIC, against which the rule weighs a fit
    n_kmeans: int = 4  # runs at each K, of which the most compact is a start
    n_stray_iterations: int = 30  # after the classes of far rows are removed; heavy tails converge slowly
    most_skewed_columns: int = 10  # with more, the skewed family is slow, and seldom pays for its parameters

    def sample_size(self, encoded: EncodedTable) -> int:
        return int(min(max(self.sample_cells / len(encoded.schema.columns), 500), self.sample_rows))


PUBLISHED = SearchSettings()

# Each new structure costs as much as ten iterations, and its fit starts from good classes. So fits are short.
ADAPTIVE = SearchSettings(
    sample_cells=200_000,
    many_rows=50_000,
    n_iterations=15,
    n_trial_iterations=9,
    n_removal_iterations=9,
    n_rough_iterations=4,
    n_final_iterations=100,
    n_polish_iterations=150,
    final_precision=0.1,
    polish_tolerance=0.02,
    least_gain=0.15,
    careful_up_to=12,
    back_off=0.85,
    clear_gain=10,
    climbs_from_one=True,
)

# The verdict adds starts of its own at each K and polishes only its choice, so its ladder can be rougher still.
VERDICT = replace(
    ADAPTIVE,
    sample_rows=1500,  # the silhouette needs the distances between all pairs of rows
    n_trial_iterations=6,
    n_removal_iterations=4,
    least_gain=0.25,
    reach=30,
    n_polish_iterations=45,
    n_reselections=1,
    n_lower_cuts=1,
    n_restarts=0,
    improves_best=False,
    starts_from_tree=True,
)

# With K given there are few fits, and a poor start must be let run: EM gains very little while it leaves a saddle.
GIVEN_K = replace(
    ADAPTIVE, n_iterations=30, n_trial_iterations=15, least_gain=0, n_reselections=3, horizon=10, reach=np.inf
)
