"""The sizes of an MDGMM: which are valid, the defaults, and how many parameters they bring.

A model is up to four chains of layers, each listed from the data inwards:

    columns      the one layer that makes the continuous columns
    continuous   the head behind those columns (M2DGMM only)
    discrete     the head behind the links (M2DGMM only)
    tail         the layers that all columns share, ending in a standard Gaussian

A Node names a latent variable, and also the layer that makes it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import comb, prod
from numbers import Integral
from typing import Any, NamedTuple

from mixcore.data.schema import Schema
from mixcore.utils.errors import InputError

ARCHITECTURES = {"gllvm": "GLLVM", "dgmm": "DGMM", "ddgmm": "DDGMM", "m1": "M1DGMM", "m2": "M2DGMM"}
HEADS = ("continuous", "discrete")
MAX_DIMENSION, MAX_PATHS = 20, 500


class Node(NamedTuple):
    """A latent variable, by its chain and its depth in that chain."""

    chain: str
    depth: int

    @property
    def name(self) -> str:
        return "columns" if self.chain == "columns" else f"{self.chain.replace('tail', 'layer')} {self.depth + 1}"


COLUMNS, JUNCTION = Node("columns", 0), Node("tail", 0)


class Size(NamedTuple):
    """A layer's dimension and number of components."""

    dimension: int
    n_components: int


@dataclass(frozen=True)
class Architecture:
    """The sizes of all layers, chain by chain."""

    name: str
    chains: Mapping[str, tuple[Size, ...]]
    top: int  # the dimension of the standard Gaussian; 0 if the last layer has no factors

    def layers(self) -> Iterator[tuple[Node, Size]]:
        """Each layer comes before the one that makes its input."""
        for chain in ("columns", *HEADS, "tail"):
            for depth, size in enumerate(self.chains[chain]):
                yield Node(chain, depth), size

    @property
    def top_node(self) -> Node:
        return Node("tail", len(self.chains["tail"]))

    @property
    def dimensions(self) -> dict[Node, int]:
        """The dimension of each latent variable."""
        made = {node: size.dimension for node, size in self.layers() if node != COLUMNS}
        return made | ({self.top_node: self.top} if self.top else {})

    @property
    def clustering_nodes(self) -> list[Node]:
        """The layers whose components partition whole rows. The first gives the classes."""
        tail = [Node("tail", depth) for depth in range(len(self.chains["tail"]))]
        return [COLUMNS, *tail] if self.name == "dgmm" else tail

    @property
    def n_classes(self) -> int:
        return self.size(self.clustering_nodes[0]).n_components

    def size(self, node: Node) -> Size:
        return self.chains[node.chain][node.depth]

    def first(self, head: str) -> Node:
        """The latent variable on which that head's columns depend."""
        return Node(head, 0) if self.chains[head] else JUNCTION

    def parent(self, node: Node) -> Node:
        """The input of this layer."""
        if node == COLUMNS:
            return self.first("continuous")
        has_next = node.chain == "tail" or node.depth + 1 < len(self.chains[node.chain])
        return Node(node.chain, node.depth + 1) if has_next else JUNCTION

    def with_classes(self, n_classes: int) -> "Architecture":
        chain = self.clustering_nodes[0].chain
        first, *rest = self.chains[chain]
        return Architecture(self.name, {**self.chains, chain: (Size(first.dimension, n_classes), *rest)}, self.top)

    def shallow(self) -> "Architecture":
        """This architecture with the tail cut down to its first layer."""
        first, second, *_ = self.chains["tail"]
        return Architecture(self.name, {**self.chains, "tail": (first,)}, second.dimension)

    def deepened(self) -> "Architecture":
        """With one more layer, of two components, in the place of the standard Gaussian."""
        return Architecture(self.name, {**self.chains, "tail": (*self.chains["tail"], Size(self.top, 2))}, self.top - 1)

    def n_parameters(self, link_intercepts: int, link_loadings: int) -> int:
        """The number of free parameters: all, less those that are not identified. For deep models it is approximate."""
        dimensions, top = self.dimensions, self.top_node
        while top.depth and self.chains["tail"][top.depth - 1].n_components == 1:  # such a layer is only a Gaussian
            top = Node("tail", top.depth - 1)
        count = link_intercepts + link_loadings * dimensions.get(self.first("discrete"), 0)
        is_rotatable = self.first("discrete") == top  # whether the top can be rotated, with its users following
        for node, (size, n_components) in self.layers():
            if node.chain == "tail" and node.depth >= top.depth:
                continue
            is_last = node.chain == "tail" and self.parent(node) == top  # its factors add nothing to a full noise
            n_factors = 0 if is_last else dimensions[self.parent(node)]
            n_noise = size if node == COLUMNS else size * (size + 1) // 2
            if node == COLUMNS and self.name == "dgmm" and self.parent(node) == top:  # no more than a full covariance
                n_covariance = min(size * (n_factors + 1) - comb(n_factors, 2), comb(size + 1, 2))
                return n_components * (size + n_covariance + 1) - 1
            count += n_components * (size + size * n_factors + n_noise + 1) - 1
            is_rotatable |= self.parent(node) == top and not is_last
            if node != COLUMNS:
                count -= size * (size + 1)  # a linear map of the variable
                if node not in (JUNCTION, *map(self.first, HEADS)):
                    count -= n_noise  # noise that all components share can move to the layers outside
        return count - comb(dimensions.get(top, 0), 2) if is_rotatable else count


def family(name: str, schema: Schema) -> str:
    """Resolve "auto" to the architecture that suits these column kinds, and refuse one that does not."""
    n_continuous, n_columns = len(schema.continuous), len(schema.columns)
    fitting = "dgmm" if n_continuous == n_columns else "m1" if n_continuous else "ddgmm"
    if n_columns < 2:
        raise InputError(
            "A latent space needs at least two columns, and only 1 feature(s) can be fitted. Use DEMMD or EMMD."
        )
    needs = {"dgmm": "continuous columns only", "ddgmm": "discrete columns only", "m2": "columns of both sorts"}
    if name in needs and fitting != ("m1" if name == "m2" else name):
        raise InputError(
            f"The {ARCHITECTURES[name]} takes {needs[name]}, and this table has {n_continuous} continuous and "
            f'{n_columns - n_continuous} discrete ones. Use architecture="{fitting}" ({ARCHITECTURES[fitting]}).'
        )
    return fitting if name == "auto" else name


def design(
    name: str,
    schema: Schema,
    n_components: Sequence[int],
    dimensions: Any = None,
    heads: Mapping[str, Any] | None = None,
) -> Architecture:
    """Build and check an architecture from the given sizes, with defaults for those that are None.

    `n_components` has an entry for each of the first clustering layers; deeper ones get two components.
    """
    n_continuous, limit = len(schema.continuous), min(len(schema.columns) - 1, MAX_DIMENSION)
    if name == "gllvm" and len(n_components) > 1:
        raise InputError("The GLLVM has one layer, so it gives one partition. Give one number as n_components.")
    if len(n_components) > limit:
        raise InputError(
            f"{len(n_components)} partitions need as many layers, each smaller than the last, and the columns allow "
            f"only {limit}. Give at most {limit} number(s) as n_components."
        )
    depth = len(n_components) if name in ("gllvm", "dgmm") else len(n_components) + 1
    start = min(max(_usual_dimension(name, n_continuous, n_components[0]), depth), limit)
    valid = tuple(range(start, 0, -1))[:depth]
    if dimensions is None:
        dimensions = valid
    elif fault := _fault(dimensions, limit) or _depth_fault(name, len(dimensions), len(n_components)):
        raise InputError(f"dimensions is {dimensions!r}, but {fault}. For this table, {valid} is valid.")

    n_layers = len(dimensions) if name == "dgmm" else max(len(dimensions) - 1, len(n_components))
    widths = ([n_continuous] if name == "dgmm" else []) + [*map(int, dimensions), 0]
    sizes = tuple(map(Size, widths, [*n_components, *[2] * n_layers][:n_layers]))
    chains = {"columns": ((Size(n_continuous, 1),) if n_continuous else ()), "tail": sizes}
    if name == "dgmm":
        chains = {"columns": sizes[:1], "tail": sizes[1:]}
    for head, n_columns in zip(HEADS, (n_continuous, len(schema.columns) - n_continuous), strict=True):
        chains[head] = _head(name, head, (heads or {}).get(head), n_columns, dimensions[0])

    architecture = Architecture(name, chains, widths[n_layers])
    n_paths = prod(size.n_components for _, size in architecture.layers())
    if n_paths > MAX_PATHS:
        raise InputError(
            f"The layers' components multiply to {n_paths:,} paths, and the limit is {MAX_PATHS}. "
            "Use fewer layers or components."
        )
    return architecture


def _usual_dimension(name: str, n_continuous: int, n_classes: int) -> int:
    """Three dimensions can be seen and integrated well. With two heads, it is a head that has them."""
    if name == "dgmm":
        return min(n_continuous // 2, 2)
    usual = 2 if name == "m2" else 3
    return usual + 1 if n_classes > 6 else usual


def _head(name: str, head: str, given: Any, n_columns: int, junction: int) -> tuple[Size, ...]:
    if name != "m2":
        if given is not None:
            raise InputError(f'The {ARCHITECTURES[name]} has no {head}_head. Leave it out, or use architecture="m2".')
        return ()
    limit = min(n_columns, MAX_DIMENSION)
    valid = [(min(junction + 1, limit), 1)]
    if given is None:  # a continuous head as wide as its columns would add nothing that could be identified
        given = valid if head == "discrete" or junction + 1 < limit else []
    are_pairs = is_list(given) and all(is_list(pair) and len(pair) == 2 and _are_sizes(pair) for pair in given)
    if not are_pairs:
        fault = "it must list a (dimension, components) pair for each layer"
    elif head == "continuous" and not len(given):
        return ()
    else:
        fault = _fault([pair[0] for pair in given], limit)
    if fault:
        raise InputError(f"{head}_head is {given!r}, but {fault}. For this table, {valid} is valid.")
    return tuple(Size(int(dimension), int(n_components)) for dimension, n_components in given)


def _fault(dimensions: Any, limit: int) -> str:
    if not is_list(dimensions) or not len(dimensions) or not _are_sizes(dimensions):
        return "it must list one or more dimensions, each a whole number above 0"
    if any(deeper >= outer for outer, deeper in pairwise(dimensions)):
        return "each dimension must be smaller than the one before"
    return f"the first dimension can be at most {limit}" if dimensions[0] > limit else ""


def _depth_fault(name: str, n_dimensions: int, n_partitions: int) -> str:
    if name == "gllvm" and n_dimensions > 1:
        return "the GLLVM has only one latent variable"
    return f"{n_partitions} partitions need {n_partitions} dimensions or more" if n_dimensions < n_partitions else ""


def axis_names(size: int) -> list[str]:
    return [f"axis {axis + 1}" for axis in range(size)]


def is_list(value: object) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def _are_sizes(values: Any) -> bool:
    return all(isinstance(value, Integral) and not isinstance(value, bool) and int(value) > 0 for value in values)
