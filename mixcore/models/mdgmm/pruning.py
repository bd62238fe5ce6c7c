"""Shrink a network during its run: try a smaller one, train it a little, and keep it if BIC prefers it."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import combinations, count, islice

import numpy as np

from mixcore.models.mdgmm.architecture import COLUMNS, HEADS, Node
from mixcore.models.mdgmm.identify import identified, standardised
from mixcore.models.mdgmm.layers import Layer
from mixcore.models.mdgmm.network import Network
from mixcore.models.mdgmm.nsep import NSEP
from mixcore.models.mdgmm.steps import NetworkStatistics
from mixcore.models.mdgmm.training import Start, Trainer

_ITERATIONS, _BRIEF_ITERATIONS = (25, 6), (10, 3)  # at first, and after each step
_LEAST_TRIAL, _TRIAL_ITERATIONS, _PAIRS_TRIED = 4, 30, 3


def prune(
    trainer: Trainer, nsep: NSEP, start: Start, fixed: Collection[Node], only_classes: bool, is_brief: bool
) -> NetworkStatistics:
    """Backward selection of the architecture by BIC = −2·ln L + p·ln n.

    The network is trained a little. Smaller ones are then tried in turn, each with two components merged or with a
    variable's weakest axis dropped. The first whose BIC falls below the present one's takes its place, until none does.
    The paper (section 8.8) instead drops the components under 1/4K, which never joins two halves of one class.

    Parameters
    ----------
    trainer : Trainer
    nsep : NSEP
    start : Start
    fixed : collection of Node
        The layers that keep their components.
    only_classes : bool
        Merge classes, and change nothing else.
    is_brief : bool
        Train less between two steps, since the result is only one start among others.

    Returns
    -------
    NetworkStatistics
        The last E-step of the smallest network.
    """
    n_first, n_settling = _BRIEF_ITERATIONS if is_brief else _ITERATIONS
    state = trainer.evaluate(start.network)
    trainer.report(start.origin, state)
    state = trainer.settle(state, n_first, start.phase)
    while better := _first_below(trainer.bic(state), _proposals(state, nsep, fixed, only_classes), trainer):
        trainer.report("pruning", better)
        state = trainer.settle(better, n_settling, start.phase)
    return state


def _first_below(goal: float, networks: Iterator[Network], trainer: Trainer) -> NetworkStatistics | None:
    """Train each network in turn, until the BIC of one falls below the goal."""
    for network in networks:
        state, last_excess = trainer.evaluate(standardised(network)), np.inf
        for iteration in count():
            excess = trainer.bic(state) - goal
            if excess < 0:
                return state
            trainer.report("start", state)
            # EM slows down, so a trial that would not catch up at its present pace never will.
            if iteration >= _LEAST_TRIAL and not (last_excess - excess) * (_TRIAL_ITERATIONS - iteration) > excess:
                break
            state, last_excess = trainer.iterate(state), excess
    return None


def _proposals(
    present: NetworkStatistics, nsep: NSEP, fixed: Collection[Node], only_classes: bool
) -> Iterator[Network]:
    """Smaller networks to try: merged components, from the deepest layer outwards, and then fewer dimensions."""
    network = present.network
    nodes = [network.class_node] if only_classes else list(network.layers)[::-1]
    for node in nodes:
        if node not in fixed:
            for layer in islice(_mergers(network.layers[node]), _PAIRS_TRIED):
                smaller = network.with_layers({node: layer})
                yield smaller if only_classes else _without_linear_layers(smaller, fixed)
    if not only_classes:
        architecture = network.architecture
        restarts = []
        for node in architecture.dimensions:
            is_free = node != architecture.top_node or network.users(node) == [COLUMNS]  # else it costs nothing
            if is_free and (narrower := narrowed(network, node, fixed)):
                restarts.append(narrower.architecture)
                yield narrower
        # A spare axis may cling to one column, and then looks the strongest. Only a new start loses it.
        for smaller_architecture in restarts:
            yield nsep.network(smaller_architecture, present.probabilities).with_ids(network.ids)


def _mergers(layer: Layer) -> Iterator[Layer]:
    """The layer with each pair of components merged, in order of Runnalls' bound on the Kullback-Leibler loss.

    That is ((π_a + π_b)·ln |Σ_ab| − π_a·ln |Σ_a| − π_b·ln |Σ_b|) / 2, where Σ_ab is the covariance of the two together.
    """
    volumes = layer.weights * layer.log_dets()
    options = []
    for pair in map(np.array, combinations(range(len(layer)), 2)):
        pair = pair[np.argsort(-layer.weights[pair], kind="stable")]
        one = layer.merged(pair)
        options.append((float(one.weights @ one.log_dets() - volumes[pair].sum()), pair, one))
    for _, pair, one in sorted(options, key=lambda option: option[0]):
        yield layer.take(np.setdiff1d(np.arange(len(layer)), pair)).concatenate(one)


def narrowed(network: Network, node: Node, fixed: Collection[Node] = ()) -> Network | None:
    """Drop this variable's weakest axis. Deeper variables shrink to stay smaller, and a layer of dimension 0 goes.

    None if that would leave the variable, or a layer that must stay, no dimension at all.
    """
    if network.architecture.dimensions[node] == 1:
        return None
    network = identified(network)
    while True:
        size = network.architecture.dimensions[node]
        keeping = np.eye(size)[:, :-1]
        users = {user: network.layers[user] for user in network.users(node)}
        widened = {user: layer.with_noise(layer.loadings[:, :, -1:]) for user, layer in users.items()}
        network = network.with_layers(widened)
        network = network.substituted(node, np.zeros(size), keeping, keeping.T)
        deeper = network.architecture.parent(node)
        if deeper.chain != node.chain or network.architecture.dimensions.get(deeper, 0) < max(size - 1, 1):
            return network
        if size == 2 and deeper in network.layers:
            rest = [other for other in network.layers if other.chain == node.chain and other.depth > node.depth]
            if any(other in fixed for other in rest):
                return None
            for other in reversed(rest):
                network = _without_layer(network, other)
            if node.chain != "tail":
                return network
        node = deeper


def _without_linear_layers(network: Network, fixed: Collection[Node]) -> Network:
    """Remove layers of one component: each is only a linear map, which the layer outside it can absorb."""
    for node, layer in reversed(list(network.layers.items())):
        is_outermost = node in (COLUMNS, network.class_node) or (node.chain in HEADS and node.depth == 0)
        is_blocked = node.chain == "tail" and network.architecture.parent(node) in network.layers
        if len(layer) == 1 and node not in fixed and not is_outermost and not is_blocked:
            network = _without_layer(network, node)
    return network


def _without_layer(network: Network, node: Node) -> Network:
    """Merge this layer's components and remove it. The tail's last layer leaves a standard Gaussian in its place."""
    whole = network.layers[node].merged(np.arange(len(network.layers[node])))
    network = standardised(network.with_layers({node: whole}))
    whole, layers = network.layers[node], dict(network.layers)
    if node.chain != "tail":
        outer = layers[Node(node.chain, node.depth - 1)]
        outer = outer.with_noise(outer.loadings @ np.linalg.cholesky(whole.noise[0]))
        layers[Node(node.chain, node.depth - 1)] = outer.absorbing(whole.means[0], whole.loadings[0])
    del layers[node]
    renamed = {}
    for other, layer in layers.items():
        moves_up = other.chain == node.chain and other.depth > node.depth
        renamed[Node(other.chain, other.depth - 1) if moves_up else other] = layer
    return replace(network, layers=renamed)
