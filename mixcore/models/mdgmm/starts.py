"""The networks that are trained: the first start, the starts that may replace it, and the restarts after training."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from mixcore.data.piles import Piles
from mixcore.models.guide import Guide
from mixcore.models.mdgmm.architecture import Architecture, Node
from mixcore.models.mdgmm.network import Network
from mixcore.models.mdgmm.nsep import NSEP
from mixcore.models.mdgmm.pruning import prune
from mixcore.models.mdgmm.training import ALIKE_SILHOUETTES, FIRST_POINTS, Kept, Start, Trainer
from mixcore.utils.arrays import Floats

# To compare two starts or depths; to go on with a deeper model; and to train a first layer before a deeper one starts.
_TRIAL_ITERATIONS, _FURTHER_ITERATIONS, _WARMING_ITERATIONS = 4, 8, 25
_OTHER_K_ITERATIONS = 20  # a further class costs its parameters at once, and takes longer to earn them
_ALIKE = 0.01  # in log-likelihood per row, about the error of the integral. Within it, the adaptive start is preferred


@dataclass(frozen=True, eq=False)
class Starts:
    """The stages of a fit before and after its main run, in their order. `nsep` has the trainer's rows."""

    trainer: Trainer
    nsep: NSEP

    def first(self, architecture: Architecture, init: str) -> Start:
        if init == "random":
            return Start(self.nsep.random(architecture), "random", "training")
        if init == "auto":  # show the rows on their principal axes, before any class
            alike = np.full((architecture.n_classes, len(self.trainer.rows)), 1 / architecture.n_classes)
            self.trainer.report("axes", self.trainer.evaluate(self.nsep.network(architecture, alike)))
        return Start(self._layered(architecture), "nsep", "training")

    def pruned(self, start: Start, fixed: Collection[Node], only_classes: bool, is_brief: bool) -> Start:
        """A new start with the sizes and the classes that `prune` leaves, since the paper advises a refit."""
        state = prune(self.trainer, self.nsep, start, fixed, only_classes, is_brief)
        network = self._layered(state.network.architecture, state.probabilities)
        return Start(network.with_ids(state.network.ids), "restart", "refit")

    def guided(self, start: Start, guide: Guide, may_resize: bool) -> Start:
        """The best by BIC after a short trial: this start, or the guide's classes at this K or at the guide's own."""
        trainer = self.trainer
        own = trainer.trial(start, _TRIAL_ITERATIONS)
        network, rivals = own.network, []
        if len(network) > 1 and (classes := guide.classes(len(network), trainer.given, own.probabilities)) is not None:
            alike = self._layered(network.architecture, classes).with_ids(network.ids)
            rivals.append(trainer.trial(Start(alike, "start", "start"), _TRIAL_ITERATIONS))
        is_other_size = may_resize and guide.size not in (1, len(network))
        if is_other_size and (classes := guide.classes(guide.size, trainer.given)) is not None:
            resized = self._layered(network.architecture.with_classes(guide.size), classes)
            rivals.append(trainer.trial(Start(resized, "start", "start"), _OTHER_K_ITERATIONS))
        best = min(rivals, key=trainer.bic, default=None)
        if best and trainer.bic(best) < trainer.bic(own) + 2 * _ALIKE * trainer.rows.total:
            return Start(best.network, "adaptive start", start.phase)
        return Start(network, start.phase, start.phase)

    def off_piles(self, kept: Kept) -> Kept:
        """While some class is one value of a measurement, train again without it."""
        trainer = self.trainer
        piles = Piles(trainer.table.encoded.schema, trainer.given)
        while True:
            network = kept.network
            classes = replace(network, n_points=FIRST_POINTS).score(trainer.rows)[1]
            if not (found := piles.classes_on(classes.argmax(axis=0))):
                return kept
            rest = np.delete(classes, min(found), axis=0) + 1e-12
            fewer = self._layered(network.architecture.with_classes(len(rest)), rest / rest.sum(axis=0))
            start = Start(fewer.with_ids(np.delete(network.ids, min(found))), "off a pile", "refit")
            kept = trainer.train(start, trainer.settings.max_iterations)

    def deepened(self, shallow: Kept) -> Kept:
        """Train with one more layer, and take it if BIC improves and, with keep="silhouette", that does not fall.

        It is tried only where the classes have subgroups, so most tables never pay for it.
        """
        trainer, network, architecture = self.trainer, shallow.network, shallow.network.architecture
        has_room = len(network) > 1 and len(architecture.clustering_nodes) == 1 and architecture.top
        if not has_room or not self.nsep.has_subgroups(network):
            return shallow
        network = self.nsep.regrown(network, architecture.deepened())
        most, by_silhouette = trainer.settings.max_iterations, trainer.settings.keep == "silhouette"
        # Further iterations soon stop changing the classes, which are all that the silhouette asks for.
        further = min(most, _FURTHER_ITERATIONS) if by_silhouette else most
        for n_iterations in (min(most, _TRIAL_ITERATIONS), further):
            deep = trainer.train(Start(network, "deepening", "deepening"), n_iterations)
            is_worse = by_silhouette and not deep.silhouette >= shallow.silhouette - ALIKE_SILHOUETTES
            if is_worse or trainer.bic(deep) >= trainer.bic(shallow):
                return shallow
            network = deep.network
        return replace(deep, converged=deep.converged or further < most)

    def _layered(self, architecture: Architecture, classes: Floats | None = None) -> Network:
        """NSEP, with the first layer trained before deeper ones start from it: axes of discrete data hide subgroups."""
        is_deep = architecture.name != "dgmm" and any(size.n_components > 1 for size in architecture.chains["tail"][1:])
        if not is_deep or not self.trainer.settings.max_iterations:
            return self.nsep.network(architecture, classes)
        first = self.trainer.evaluate(self.nsep.network(architecture.shallow(), classes))
        return self.nsep.regrown(self.trainer.settle(first, _WARMING_ITERATIONS, "start").network, architecture)
