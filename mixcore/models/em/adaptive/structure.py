"""An adaptive model without its parameters."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

from mixcore.distributions.discrete.linked import Pair
from mixcore.distributions.margins.margin import Margin
from mixcore.models.em.adaptive.candidates import MarginOption
from mixcore.models.em.adaptive.covariances import Covariance
from mixcore.utils.arrays import Floats
from mixcore.utils.caching import cached_property


@dataclass(frozen=True)
class PartStructure:
    """The model of some columns, without its parameters.

    Attributes
    ----------
    options : tuple of MarginOption
        Each column's margin.
    covariance : Covariance
        Of the columns whose margins are joint.
    links : tuple of pairs of column names
        The direct effects.
    trait_loadings : mapping from column name to float
        Each rating's correlation with the latent trait, for EM to start from.
    shifts : ndarray of shape (joint columns, adjusters' terms), optional
        The adjusters' regression coefficients, which EM holds fixed.
    """

    options: tuple[MarginOption, ...]
    covariance: Covariance
    links: tuple[Pair, ...]
    trait_loadings: Mapping[Hashable, float] = field(compare=False)
    shifts: Floats | None = field(default=None, compare=False)

    @cached_property
    def margins(self) -> tuple[Margin, ...]:
        return tuple(option.margin for option in self.options)

    def has_cells_of(self, other: "PartStructure") -> bool:
        """Whether EM sees the same row features under both."""
        is_alike = self.covariance.is_factored == other.covariance.is_factored and self.shifts is other.shifts
        return is_alike and (self.options, self.links) == (other.options, other.links)


@dataclass(frozen=True)
class Structure:
    """The form of p(x) = q(non-discriminating columns) · Σ_k π_k · p_k(discriminating columns).

    `bic` is the score under which it was proposed, with the class probabilities held fixed. It only ranks the
    proposals for one set of classes.
    """

    discriminating: PartStructure
    nondiscriminating: PartStructure | None
    family: str
    bic: float = field(default=0.0, compare=False)

    @property
    def options(self) -> tuple[MarginOption, ...]:
        """Each column's margin, with the discriminating columns first."""
        if self.nondiscriminating is None:
            return self.discriminating.options
        return self.discriminating.options + self.nondiscriminating.options

    @property
    def has_margin_parameters(self) -> bool:
        """Whether some margin has parameters of its own, as a transform does."""
        return any(option.margin.n_parameters for option in self.options)
