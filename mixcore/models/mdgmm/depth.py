"""Start a network of several layers, and add a second layer where BIC supports it."""

from mixcore.models.mdgmm.architecture import Architecture
from mixcore.models.mdgmm.network import Network
from mixcore.models.mdgmm.nsep import NSEP
from mixcore.models.mdgmm.training import ALIKE_SILHOUETTES, Kept, Trainer, bic
from mixcore.utils.arrays import Floats

_WARMING_ITERATIONS, _TRIAL_ITERATIONS, _FURTHER_ITERATIONS = 25, 4, 8


def layered_start(starts: NSEP, trainer: Trainer, architecture: Architecture, classes: Floats | None = None) -> Network:
    """Train the first layer alone, then start the deeper ones from it: axes of discrete data hide subgroups."""
    if architecture.name == "dgmm" or all(size.n_components == 1 for size in architecture.chains["tail"][1:]):
        return starts.network(architecture, classes)
    steps = trainer.steps(starts.network(architecture.shallow(), classes), grows=False)
    for state in trainer.climb(steps, next(steps), _WARMING_ITERATIONS):
        trainer.progress.heartbeat("start", state.network, state.log_likelihood)
    return starts.regrown(state.network, architecture)


def deepened(shallow: Kept, starts: NSEP, trainer: Trainer, max_iterations: int, keep: str) -> tuple[Kept, bool] | None:
    """Train with one more layer. None unless BIC improves and, when `keep` is "silhouette", that does not fall.

    It is tried only where the classes have subgroups, so most tables never pay for it.
    """
    network, rows = shallow.network, trainer.rows
    has_room = len(network.weights) > 1 and len(network.architecture.clustering_nodes) == 1 and network.architecture.top
    if not has_room or not starts.has_subgroups(network):
        return None
    start = starts.regrown(network, network.architecture.deepened())
    # Further iterations soon stop changing the classes, which are all that the silhouette asks for.
    further = min(max_iterations, _FURTHER_ITERATIONS) if keep == "silhouette" else max_iterations
    for n_iterations in (min(max_iterations, _TRIAL_ITERATIONS), further):
        deep, has_ended = trainer.train(start, ("deepening", "deepening"), n_iterations, keep)
        is_worse = keep == "silhouette" and not deep.silhouette >= shallow.silhouette - ALIKE_SILHOUETTES
        if is_worse or bic(deep, rows) >= bic(shallow, rows):
            return None
        start = deep.network
    return deep, has_ended or n_iterations < max_iterations
