"""The rule: which classes describe the rows best, whether one class will do, and when classes are joined.

Every number here was chosen on the design half of benchmarks/yardstick.py.
"""

from collections.abc import Sequence
from typing import NamedTuple

CLEAR_GAIN = 6.0  # in BIC: "strong" on the scale of Kass and Raftery
_DISTINCTNESS_WEIGHT = 1 / 3
_FAR_ENOUGH = 5.0  # in separation. Without a limit, the coarsest grouping would always win
# The distinctness that counts as evidence for classes. Cutting a uniform distribution in half already gives a
# separation of √12 = 3.46, but arbitrary cuts of one population vary between starts, so their agreement is low.
_DISTINCT = 4.1
# For `tiles`. A valley's depth is the share by which the density falls from the lower peak.
FLAT_DEPTH = 0.5  # classes may be pieces of larger groups if their median depth is at most this
LEAST_DEPTH = 0.7  # neighbouring classes are joined if their valley is shallower than this
INTERLOCKED = 0.05  # two groups interlock if a linear discriminant misplaces more than this share of their rows
N_TILINGS = 5  # how many fits, from the lowest BIC up, are examined for groups that interlock


class Measures(NamedTuple):
    """What the rule knows of one candidate.

    Attributes
    ----------
    size : int
        Its number of classes, K.
    bic, icl : float
        Lower is better. They differ from the fit's own where its likelihood is only a lower bound (`Engines.shortfall`)
        or some answers are impossible (`question_forms`).
    n_real : int
        How many of its classes hold at least min(5, 0.05·n) rows. Smaller ones count as outliers.
    separation : float
        The mean over the rows of the distance from a row's class to the nearest other, in standard deviations.
        Each distance is capped at 8.
    silhouette : float
        The mean silhouette width of its labels.
    agreement : float
        The mean adjusted Rand index with the fits that other starts gave at its K.
    """

    size: int
    bic: float
    icl: float
    n_real: int
    separation: float
    silhouette: float
    agreement: float = 0.0

    @property
    def is_mixture(self) -> bool:
        """Whether it has several classes, none of which is only a few outlying rows."""
        return self.n_real == self.size > 1

    @property
    def distinctness(self) -> float:
        return min(self.separation, _FAR_ENOUGH) + self.agreement


class Gains(NamedTuple):
    """By how much the best mixtures improve on one class. Positive gains favour several classes.

    Attributes
    ----------
    single_bic : float
        BIC₁, the lowest BIC of a fit with one class, not counting classes of a few outliers.
    bic, icl : float
        BIC₁ less the lowest BIC, and BIC₁ less the lowest ICL, among fits of several classes that are all real.
    """

    single_bic: float
    bic: float
    icl: float

    @classmethod
    def of(cls, lines: Sequence[Measures]) -> "Gains":
        single = min(line.bic for line in lines if line.n_real <= 1)  # a few far rows may have classes of their own
        mixtures = [line for line in lines if line.is_mixture]
        return cls(
            single,
            single - min((line.bic for line in mixtures), default=single),
            single - min((line.icl for line in mixtures), default=single),
        )

    def fit(self, line: Measures) -> float:
        """(BIC₁ − ICL) / max(BIC₁ − least BIC, 6), cut to 0 to 1, where BIC₁ is the best single class's."""
        return min(max(self.single_bic - line.icl, 0.0) / max(self.bic, CLEAR_GAIN), 1.0)

    def score(self, line: Measures) -> float:
        """fit + silhouette + (min(separation, 5) + agreement) / 3. Higher is better.

        The first term asks that the classes describe the rows, and the others that they are compact, far apart and
        reproducible. It is rounded, so that no last digit decides between two candidates.
        """
        return round(self.fit(line) + line.silhouette + _DISTINCTNESS_WEIGHT * line.distinctness, 6)


def is_needless(line: Measures, others: Sequence[Measures]) -> bool:
    """Whether a mixture of fewer classes beats it in both BIC and ICL."""
    return any(
        other.is_mixture and other.size < line.size and other.bic < line.bic and other.icl < line.icl
        for other in others
    )


def describes_better(gains: Gains, contenders: Sequence[Measures]) -> bool:
    """Whether several classes describe the rows better than one. The `contenders` lead by score and by BIC.

    BIC alone also rewards classes that tile one skewed cloud. Those overlap so much that ICL does not fall, and they
    are not distinct.
    """
    return gains.icl > 0 or (gains.bic > CLEAR_GAIN and any(line.distinctness > _DISTINCT for line in contenders))
