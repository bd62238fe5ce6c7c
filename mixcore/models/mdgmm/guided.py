"""An MDGMM with the help of the adaptive search: the margins that it can take, and a start from those classes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mixcore.data.columns import CategoricalColumn, ContinuousColumn
from mixcore.data.piles import Piles
from mixcore.data.rows import Rows
from mixcore.distributions.discrete.categorical import Categorical
from mixcore.distributions.discrete.poisson import Poisson
from mixcore.models.em.adaptive.options import MarginOption, Menu, as_published
from mixcore.models.guide import Guide
from mixcore.models.mdgmm.architecture import Architecture
from mixcore.models.mdgmm.network import Network
from mixcore.models.mdgmm.steps import NetworkStatistics
from mixcore.models.mdgmm.training import FIRST_POINTS, Trainer, bic
from mixcore.models.options import AUTO, IDLE
from mixcore.utils.arrays import Floats
from mixcore.utils.errors import InputError
from mixcore.utils.text import quoted

TRIAL_ITERATIONS = 4
_OTHER_K_ITERATIONS = 20  # a further class costs its parameters at once, and takes longer to earn them
_ALIKE = 0.01  # in log-likelihood per row, about the error of the integral. Within it, the adaptive start is preferred


def within_network(menu: Menu, keeps_kinds: bool) -> Menu:
    """Levels and Poisson counts have links, and any other number is a measurement on some scale.

    With `keeps_kinds`, no column passes between continuous and discrete, since the architecture was named for them.
    """

    def is_allowed(option: MarginOption) -> bool:
        if option.measurement:
            return not keeps_kinds or (isinstance(menu.column, ContinuousColumn) and not option.measurement.masses)
        if isinstance(menu.column, CategoricalColumn):
            return option.name == Categorical.name
        return not keeps_kinds and option.name in (Categorical.name, Poisson.name)

    options, published = tuple(filter(is_allowed, menu.options)), as_published(menu.column)
    if menu.wish == IDLE or not (options or menu.wish in (AUTO, published.name)):
        raise InputError(
            f"Column {quoted(menu.column.name)} cannot have the margin {menu.wish!r} in this MDGMM, where levels and "
            "Poisson counts have links, and no column is idle. Leave it out of margins."
        )
    return replace(menu, options=options or (published,), is_idle=False)


def better_start(
    own: NetworkStatistics,
    guide: Guide,
    given: Rows,
    start: Callable[[Architecture, Floats], Network],
    trainer: Trainer,
    max_iterations: int,
    may_resize: bool,
) -> Network:
    """By BIC after a short trial: the network's own, or one from the guide's classes, if need be at the guide's K.

    `given` has the trainer's rows in the user's columns.
    """
    network, rows, size = own.network, trainer.rows, len(own.network)
    options = {network: bic(own, rows) + 2 * _ALIKE * rows.total}
    for other in dict.fromkeys([size, *[guide.size] * may_resize]):
        if (
            other > 1
            and (classes := guide.classes(other, given, own.probabilities if other == size else None)) is not None
        ):
            begun = start(network.architecture.with_classes(other), classes)
            n_iterations = TRIAL_ITERATIONS if other == size else _OTHER_K_ITERATIONS
            state = trainer.trial(
                begun.with_ids(network.ids) if other == size else begun, min(max_iterations, n_iterations)
            )
            options[state.network] = bic(state, rows)
    return min(options, key=options.__getitem__)


def off_piles(
    network: Network, rows: Rows, piles: Piles, start: Callable[[Architecture, Floats], Network]
) -> Network | None:
    """A start without the first class that is one value of a measurement. None if no class is."""
    classes = replace(network, n_points=FIRST_POINTS).score(rows)[1]
    if not (found := piles.classes_on(classes.argmax(axis=0))):
        return None
    rest = np.delete(classes, min(found), axis=0) + 1e-12
    fewer = start(network.architecture.with_classes(len(rest)), rest / rest.sum(axis=0))
    return fewer.with_ids(np.delete(network.ids, min(found)))
