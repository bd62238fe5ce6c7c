"""A network's parameters as tidy tables."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mixcore.data.schema import Schema
from mixcore.distributions.parameters import ParameterGroup, parameter_table, weight_group
from mixcore.models.mdgmm.architecture import COLUMNS, Node, axis_names
from mixcore.models.mdgmm.layers import Layer
from mixcore.models.mdgmm.links import Link, OrderedLogitLink


def layer_table(schema: Schema, layers: Mapping[Node, Layer]) -> pd.DataFrame:
    """A line for each parameter of the layers. `class` is the component within its layer."""
    tables = []
    for node, layer in layers.items():
        n_components, size, n_factors = layer.loadings.shape
        means, loadings = layer.means, layer.loadings
        names: list[Hashable] = [*axis_names(size)]
        if node == COLUMNS:
            names = [column.name for column in schema.continuous]
            means = schema.centres + means * schema.scales
            loadings = loadings * schema.scales[:, None]
            noise = ParameterGroup("noise", names, names, layer.noise * schema.scales**2)
        else:
            first, second = np.triu_indices(size)
            pairs = [names[i] for i in first], [names[i] for i in second]
            noise = ParameterGroup("noise", *pairs, layer.noise[:, first, second])
        owners = [name for name in names for _ in range(n_factors)]
        groups = [
            weight_group(layer.weights),
            ParameterGroup("mean", names, [None] * size, means),
            ParameterGroup("loading", owners, axis_names(n_factors) * size, loadings.reshape(n_components, -1)),
            noise,
        ]
        tables.append(parameter_table(groups).assign(layer=node.name))
    table = pd.concat(tables, ignore_index=True)
    return table[["layer", *table.columns[:-1]]]


def link_table(schema: Schema, links: Sequence[Link]) -> pd.DataFrame:
    """A line for each link parameter. An ordinal column has P(above a level) = σ(loadings·z − its threshold)."""
    columns: Any = schema.discrete
    lines: list[tuple[str, Hashable, Hashable, float]] = []
    for link in links:
        for place, column in enumerate(columns[line] for line in link.column_indices):
            if isinstance(link, OrderedLogitLink):
                thresholds = zip(column.levels, link.cuts[place] - link.intercepts[place], strict=False)
                lines += [("threshold", column.name, level, value) for level, value in thresholds]
                levels = [None]
            else:
                levels = [None] if column.kind == "count" else column.levels[-link.intercepts.shape[1] :]
                intercepts = zip(levels, link.intercepts[place], strict=True)
                lines += [("intercept", column.name, level, value) for level, value in intercepts]
            for level, loadings in zip(levels, link.loadings[place], strict=True):
                for axis, value in zip(axis_names(len(loadings)), loadings, strict=True):
                    lines.append((f"loading on {axis}", column.name, level, value))
    table = pd.DataFrame(lines, columns=["parameter", "column", "detail", "value"], dtype=object)
    return table.astype({"parameter": "str", "value": float}).assign(**{"layer": "links", "class": 0})
