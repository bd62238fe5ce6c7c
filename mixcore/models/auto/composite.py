"""A model of any family, fitted in a view of the table, whose components may be merged into fewer classes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mixcore.base.model import Model
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.defaults import ModelDefaults
from mixcore.models.auto.transforms import TableTransform
from mixcore.utils.arrays import Floats, Ints, sum_by


@dataclass(frozen=True, eq=False)
class Composite(ModelDefaults):
    """The inner model sees transformed columns, and each class is one or more of its components."""

    table_transform: TableTransform
    inner: Model
    classes: Ints  # the class of each of the inner model's components; classes are in order of decreasing size

    @classmethod
    def of(cls, table_transform: TableTransform, inner: Model, groups: Ints | None = None) -> "Composite":
        """Components with the same number in `groups` form one class."""
        groups = np.arange(len(inner.weights)) if groups is None else np.unique(groups, return_inverse=True)[1]
        order = np.argsort(-sum_by(groups, inner.weights).round(9), kind="stable")
        return cls(table_transform, inner, order.argsort()[groups])

    @property
    def schema(self) -> Schema:
        return self.table_transform.schema

    @property
    def weights(self) -> Floats:
        return sum_by(self.classes, self.inner.weights)

    @property
    def ids(self) -> Ints:
        return np.arange(self.classes.max() + 1)

    @property
    def n_parameters(self) -> int:
        return self.inner.n_parameters + len(self.table_transform.transforms)

    @property
    def n_own_parameters(self) -> float:
        return self.inner.n_own_parameters * len(self.classes) / len(self.ids)

    def score(self, rows: Rows) -> tuple[Floats, Floats]:
        log_densities, probabilities = self.inner.score(self.table_transform.forward(rows))
        return log_densities + self.table_transform.log_jacobian(rows), (
            self.classes == self.ids[:, None]
        ) @ probabilities

    def sample(self, n_rows: int, rng: np.random.Generator) -> tuple[Rows, Ints]:
        rows, components = self.inner.sample(n_rows, rng)
        return self.table_transform.backward(rows), self.classes[components]

    def mergers(self, rows: Rows) -> Iterator["Composite"]:
        """Ever fewer classes, down to two. Each step joins the pair in which the smaller is most often confused."""
        model, components = self, self.inner.score(self.table_transform.forward(rows))[1]
        while len(model.ids) > 2:
            responsibilities = (model.classes == model.ids[:, None]) @ components
            sizes = responsibilities @ rows.weights
            confusion = np.triu(
                (responsibilities * rows.weights) @ responsibilities.T / np.minimum.outer(sizes, sizes), 1
            )
            kept, joined = np.unravel_index(confusion.argmax(), confusion.shape)
            model = Composite.of(
                self.table_transform, self.inner, np.where(model.classes == joined, kept, model.classes)
            )
            yield model

    def parameters(self) -> pd.DataFrame:
        """The inner model's, with `component` for its own numbering. A straightened column is
        offset + factor·asinh((x − pole) / width), and its parameters are in those terms."""
        table, layers = self.inner.parameters(), self.inner.architecture
        table.insert(1, "component", table["class"])
        is_shared = table["layer"] != layers.clustering_nodes[0].name if layers else False
        table["class"] = pd.Series(self.classes[table["class"]], dtype="Int64").mask(pd.Series(is_shared, table.index))
        transformed = [
            self.schema.continuous[transform.column_index].name for transform in self.table_transform.transforms
        ]
        is_transformed = table["column"].isin(transformed) | (
            table["detail"].isin(transformed) & table["parameter"].ne("probability")
        )
        table.loc[is_transformed, "parameter"] += " (straightened)"
        lines, formula = [], "straightened = offset + factor·asinh((x − pole) / width)"
        for transform in self.table_transform.transforms:
            column = self.schema.continuous[transform.column_index]
            factor = column.scale / transform.scale
            terms = {
                "offset": column.centre - factor * transform.centre,
                "factor": factor,
                "pole": column.centre + column.scale * transform.pole,
                "width": column.scale * transform.width,
            }
            lines += [(formula, column.name, name, float(value)) for name, value in terms.items()]
        transforms = pd.DataFrame(lines, columns=["parameter", "column", "detail", "value"], dtype=object)
        return pd.concat([table, transforms.astype({"value": float})], ignore_index=True).astype({"component": "Int64"})
