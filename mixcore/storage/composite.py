"""Models that only earlier releases fitted. They have no present equal, so they are loaded and saved as they are.

`Composite` is the model of an AutoMixture in a file of format 1. It can score and draw rows.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.merged import Merged
from mixcore.utils.arrays import Floats, Ints


@dataclass(frozen=True)
class ColumnTransform:
    """A shifted logarithm of one standardised column, ±ln|x − pole|, standardised again.

    It is written as an inverse hyperbolic sine, which agrees with the logarithm over the fitted range
    and goes on past the pole. So any new value has a density, and any drawn value a way back.
    """

    column_index: int  # the column's place among the continuous ones
    pole: float
    width: float
    centre: float = 0.0
    scale: float = 1.0

    def forward(self, values: Floats) -> Floats:
        return (np.arcsinh((values - self.pole) / self.width) - self.centre) / self.scale

    def backward(self, values: Floats) -> Floats:
        return self.pole + self.width * np.sinh((self.centre + self.scale * values).clip(-200, 200))

    def log_slopes(self, values: Floats) -> Floats:
        return -np.log(self.scale * np.hypot(values - self.pole, self.width))


@dataclass(frozen=True, eq=False)
class TableTransform:
    """The column transforms under which the inner model sees the rows."""

    schema: Schema  # with the steps that hold after warping
    transforms: tuple[ColumnTransform, ...]

    def forward(self, rows: Rows) -> Rows:
        values = rows.continuous.copy()
        for transform in self.transforms:
            values[transform.column_index] = transform.forward(values[transform.column_index])
        return replace(rows, continuous=values)

    def backward(self, rows: Rows) -> Rows:
        values = rows.continuous.copy()
        for transform in self.transforms:
            values[transform.column_index] = transform.backward(values[transform.column_index])
        return replace(rows, continuous=values)

    def log_jacobian(self, rows: Rows) -> Floats:
        """What to add to each row's log density in this view."""
        total = np.zeros(len(rows))
        for transform in self.transforms:
            total += np.nan_to_num(transform.log_slopes(rows.continuous[transform.column_index]))
        return total


class MergedBySum(Merged):
    """Up to format 4, a row went to the class whose components had the largest sum of probabilities."""

    def assign(self, rows: Rows, probabilities: Floats) -> Ints:
        return probabilities.argmax(axis=0)


@dataclass(frozen=True, eq=False)
class Composite(MergedBySum):
    """The inner model also sees transformed columns."""

    table_transform: TableTransform

    @property
    def unmerged(self) -> "Composite":
        return self

    @property
    def schema(self) -> Schema:
        return self.table_transform.schema

    @property
    def ids(self) -> Ints:
        return np.arange(self.owners.max() + 1)

    @property
    def n_parameters(self) -> int:
        return self.inner.n_parameters + len(self.table_transform.transforms)

    def score(self, rows: Rows) -> tuple[Floats, Floats]:
        log_densities, probabilities = super().score(self.table_transform.forward(rows))
        return log_densities + self.table_transform.log_jacobian(rows), probabilities

    def sample(self, n_rows: int, rng: np.random.Generator) -> tuple[Rows, Ints]:
        rows, labels = super().sample(n_rows, rng)
        return self.table_transform.backward(rows), labels

    def parameters(self) -> pd.DataFrame:
        """The inner model's, with `component` for its own numbering. A straightened column is
        offset + factor·asinh((x − pole) / width), and its parameters are in those terms."""
        table, layers = self.inner.parameters(), self.inner.architecture
        table.insert(1, "component", table["class"])
        is_shared = table["layer"] != layers.clustering_nodes[0].name if layers else False
        table["class"] = pd.Series(self.owners[table["class"]], dtype="Int64").mask(pd.Series(is_shared, table.index))
        columns = [self.schema.continuous[transform.column_index] for transform in self.table_transform.transforms]
        names = [column.name for column in columns]
        is_second = table["detail"].isin(names) & table["parameter"].ne("probability")
        table.loc[table["column"].isin(names) | is_second, "parameter"] += " (straightened)"
        lines, formula = [], "straightened = offset + factor·asinh((x − pole) / width)"
        for column, transform in zip(columns, self.table_transform.transforms, strict=True):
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
