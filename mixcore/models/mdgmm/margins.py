"""The margins that an MDGMM can take from the adaptive search."""

from dataclasses import replace

from mixcore.data.columns import CategoricalColumn, ContinuousColumn
from mixcore.distributions.discrete.categorical import Categorical
from mixcore.distributions.discrete.poisson import Poisson
from mixcore.models.em.adaptive.candidates import MarginCandidates, MarginOption, as_published
from mixcore.models.options import AUTO, IDLE
from mixcore.utils.errors import InputError
from mixcore.utils.text import quoted


def within_network(candidates: MarginCandidates, keeps_kinds: bool) -> MarginCandidates:
    """Levels and Poisson counts have links, and any other number is a measurement on some scale.

    With `keeps_kinds`, no column passes between continuous and discrete, since the architecture was named for them.
    """

    def is_allowed(option: MarginOption) -> bool:
        if option.measurement:
            return not keeps_kinds or (
                isinstance(candidates.column, ContinuousColumn) and not option.measurement.masses
            )
        if isinstance(candidates.column, CategoricalColumn):
            return option.name == Categorical.name
        return not keeps_kinds and option.name in (Categorical.name, Poisson.name)

    options, published = tuple(filter(is_allowed, candidates.options)), as_published(candidates.column)
    if candidates.wish == IDLE or not (options or candidates.wish in (AUTO, published.name)):
        raise InputError(
            f"Column {quoted(candidates.column.name)} cannot have the margin {candidates.wish!r} in this MDGMM, where "
            "levels and Poisson counts have links, and no column is idle. Leave it out of margins."
        )
    return replace(candidates, options=options or (published,), discriminates=True)
