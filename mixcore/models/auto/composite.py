"""A model of any family, fitted in a view of the table, whose components may be merged into fewer classes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.mixture import Mixture
from mixcore.distributions.parameters import parameter_groups, parameter_table
from mixcore.models.auto.transforms import View
from mixcore.models.copula.model import CopulaModel
from mixcore.models.mdgmm.network import Network
from mixcore.models.mdgmm.tables import network_table
from mixcore.utils.arrays import Floats, Ints, sum_by


@dataclass(frozen=True, eq=False)
class Composite:
    view: View
    inner: Mixture | Network | CopulaModel
    classes: Ints  # the class of each of the inner model's components; classes are in order of decreasing size

    is_trimmed = False

    @classmethod
    def of(cls, view: View, inner: Mixture | Network | CopulaModel, groups: Ints | None = None) -> "Composite":
        """Components with the same number in `groups` form one class."""
        groups = np.arange(len(inner.weights)) if groups is None else np.unique(groups, return_inverse=True)[1]
        order = np.argsort(-sum_by(groups, inner.weights).round(9), kind="stable")
        return cls(view, inner, order.argsort()[groups])

    @property
    def schema(self) -> Schema:
        return self.view.schema

    @property
    def weights(self) -> Floats:
        return sum_by(self.classes, self.inner.weights)

    @property
    def ids(self) -> Ints:
        return np.arange(self.classes.max() + 1)

    @property
    def n_parameters(self) -> int:
        return self.inner.n_parameters + len(self.view.warps)

    @property
    def n_own_parameters(self) -> float:
        return self.inner.n_own_parameters * len(self.classes) / len(self.ids)

    def score(self, rows: Rows) -> tuple[Floats, Floats]:
        log_densities, probabilities = self.inner.score(self.view.forward(rows))
        return log_densities + self.view.log_jacobian(rows), (self.classes == self.ids[:, None]) @ probabilities

    def outlier_probabilities(self, rows: Rows) -> Floats:
        return np.zeros(len(rows))

    def sample(self, n_rows: int, rng: np.random.Generator) -> tuple[Rows, Ints]:
        rows, components = self.inner.sample(n_rows, rng)
        return self.view.backward(rows), self.classes[components]

    def mergers(self, rows: Rows) -> Iterator["Composite"]:
        """Ever fewer classes, down to two. Each step joins the pair in which the smaller is most often confused."""
        model, components = self, self.inner.score(self.view.forward(rows))[1]
        while len(model.ids) > 2:
            shares = (model.classes == model.ids[:, None]) @ components
            sizes = shares @ rows.weights
            confusion = np.triu((shares * rows.weights) @ shares.T / np.minimum.outer(sizes, sizes), 1)
            kept, joined = np.unravel_index(confusion.argmax(), confusion.shape)
            model = Composite.of(self.view, self.inner, np.where(model.classes == joined, kept, model.classes))
            yield model

    def parameters(self) -> pd.DataFrame:
        """The inner model's, with `component` for its own numbering. A straightened column is
        offset + factor·asinh((x − pole) / width), and its parameters are in those terms."""
        inner = self.inner
        if isinstance(inner, Network):
            table = network_table(inner)
        else:
            table = parameter_table(parameter_groups(inner) if isinstance(inner, Mixture) else inner.parameter_groups())
        table.insert(1, "component", table["class"])
        is_shared = table["layer"] != inner.class_node.name if isinstance(inner, Network) else False
        table["class"] = pd.Series(self.classes[table["class"]], dtype="Int64").mask(pd.Series(is_shared, table.index))
        warped = [self.schema.continuous[warp.line].name for warp in self.view.warps]
        is_warped = table["column"].isin(warped) | (table["detail"].isin(warped) & table["parameter"].ne("probability"))
        table.loc[is_warped, "parameter"] += " (straightened)"
        lines, formula = [], "straightened = offset + factor·asinh((x − pole) / width)"
        for warp in self.view.warps:
            column = self.schema.continuous[warp.line]
            factor = column.scale / warp.scale
            terms = {
                "offset": column.centre - factor * warp.centre,
                "factor": factor,
                "pole": column.centre + column.scale * warp.pole,
                "width": column.scale * warp.width,
            }
            lines += [(formula, column.name, name, float(value)) for name, value in terms.items()]
        warps = pd.DataFrame(lines, columns=["parameter", "column", "detail", "value"], dtype=object)
        return pd.concat([table, warps.astype({"value": float})], ignore_index=True).astype({"component": "Int64"})
