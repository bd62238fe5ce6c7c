"""Every distribution that a class can follow, by the name that options and saved files use."""

from mixcore.distributions.continuous.base import ContinuousDistribution
from mixcore.distributions.continuous.gaussian import Gaussian
from mixcore.distributions.continuous.sal import SAL
from mixcore.distributions.continuous.student import Student
from mixcore.distributions.discrete.base import DiscreteDistribution
from mixcore.distributions.discrete.categorical import Categorical
from mixcore.distributions.discrete.linked import Linked
from mixcore.distributions.discrete.negative_binomial import NegativeBinomial
from mixcore.distributions.discrete.ordered import Ordered
from mixcore.distributions.discrete.poisson import Poisson
from mixcore.distributions.discrete.trait import Trait
from mixcore.distributions.discrete.zero_inflated import ZeroInflatedNegativeBinomial, ZeroInflatedPoisson

FAMILIES: dict[str, type[ContinuousDistribution]] = {"gaussian": Gaussian, "student": Student, "sal": SAL}
DISCRETE: dict[str, type[DiscreteDistribution]] = {
    "categorical": Categorical,
    "ordered": Ordered,
    "trait": Trait,
    "linked": Linked,
    "poisson": Poisson,
    "negative_binomial": NegativeBinomial,
    "zero_inflated_poisson": ZeroInflatedPoisson,
    "zero_inflated_negative_binomial": ZeroInflatedNegativeBinomial,
}
