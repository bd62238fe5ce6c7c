"""A mixture of Gaussian copulas with given parameters."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.classwise import Classwise
from mixcore.distributions.continuous.drawing import draw_continuous
from mixcore.distributions.defaults import ModelDefaults
from mixcore.distributions.independent import Independent
from mixcore.distributions.parameters import ParameterGroup, weight_group
from mixcore.models.copula.columns import CopulaColumns, Slots
from mixcore.models.copula.maps import ClassMap, principal_map
from mixcore.models.copula.margins import cuts_of
from mixcore.utils.arrays import Floats, Ints, sobol_points, softmax_in_place
from mixcore.utils.threads import in_threads

N_POINTS = 256  # of the GHK method. They are fixed, so that a row scores the same alone as in a batch
_SHAPES = ("dispersion", np.inf), ("extra zeros", 1)  # with their largest values
_BLOCK_NUMBERS = 1_000_000


@dataclass(frozen=True, eq=False)
class CopulaModel(Classwise, ModelDefaults):
    """Within class k, column j is F_kj⁻¹(Φ(y_j)) for a latent y ~ N(0, Γ_k).

    The margin F_kj is Gaussian, a count distribution, or that of ordered levels. Nominal columns are multinomial, and
    independent of all others within a class.
    """

    layout: CopulaColumns
    structure: str
    weights: Floats  # (K,)
    means: Floats  # (K, continuous columns), standardised
    deviations: Floats
    probabilities: Floats  # (K, levels of all categorical columns in one line)
    rates: Floats  # (K, count columns)
    correlations: Floats  # (K, e, e), over the layout's columns
    ids: Ints
    n_points: int = N_POINTS  # for the integral over the discrete columns
    shapes: Floats | None = None  # (K, the count columns' dispersions and extra zeros, where they have any)
    has_intervals: bool = False  # whether a continuous cell's log density is averaged over its interval, if any

    outliers: ClassVar[None] = None
    measurement_parameters: ClassVar[tuple[str, ...]] = ("mean", "deviation")

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def schema(self) -> Schema:
        return self.layout.schema

    @property
    def n_own_parameters(self) -> int:
        margins = 2 * self.means.shape[1] + self.rates.shape[1] + int(self.layout.has_shapes.sum())
        margins += self.probabilities.shape[1] - len(self.schema.categorical)
        return margins + self._n_correlations if self.structure == "heteroscedastic" else margins

    @property
    def n_parameters(self) -> int:
        """The number of free parameters (Eq. 7)."""
        shared = self._n_correlations if self.structure == "homoscedastic" else 0
        return len(self.weights) * (self.n_own_parameters + 1) - 1 + shared

    @property
    def _n_correlations(self) -> int:
        return len(self.layout.correlated_pairs(self.structure)[0])

    @property
    def counts(self) -> Floats:
        """Shape (K, count columns, 3): the rate, the dispersion and the share of extra zeros."""
        counts = np.zeros((*self.rates.shape, 3))
        counts[..., 0] = self.rates
        if self.shapes is not None:
            counts[..., 1:][:, self.layout.has_shapes] = self.shapes
        return counts

    def _conditioned(self, rows: Rows, slots: Slots, keeps_means: bool) -> tuple[Floats, Floats]:
        """The rows' log densities within the copula (K, n), and their latent means (K, n or 0, e)."""
        from mixcore.models.copula.kernels.likelihood import condition

        layout, bounds = self.layout, slots.bounds(self.probabilities, self.counts)
        n_columns, n_discrete = len(layout.names), len(layout.names) - layout.n_continuous
        is_seen = slots.cells[:, :n_discrete] < slots.starts[1 : n_discrete + 1] - 1
        observed = np.ascontiguousarray(np.hstack([~np.isnan(rows.continuous.T), is_seen]))
        if n_discrete < 2 or (self.structure == "independent" and not keeps_means):  # one point is exact
            points = np.full((n_discrete, 1), 0.5)
        else:
            points = np.array(sobol_points(n_discrete - 1, self.n_points), order="C")
        size = max(_BLOCK_NUMBERS // (points.shape[1] * n_columns), 8)
        correlations = np.array(self.correlations, order="C")
        log_densities = np.empty((len(self.weights), len(rows)))
        means = np.zeros((len(self.weights), len(rows) if keeps_means else 0, n_columns))

        def fill(task: tuple[int, slice]) -> None:
            label, block = task
            scores = np.ascontiguousarray((rows.continuous[:, block].T - self.means[label]) / self.deviations[label])
            block_means = means[label, block] if keeps_means else np.zeros(observed[block].shape)
            log_densities[label, block] = condition(
                correlations[label], scores, bounds[label], slots.cells[block], observed[block], points, block_means
            )

        blocks = [slice(start, start + size) for start in range(0, len(rows), size)]
        tasks = [(label, block) for block in blocks for label in range(len(self.weights))]
        list((in_threads if len(rows) > size / 20 else map)(fill, tasks))
        return log_densities, means

    def score(self, rows: Rows) -> tuple[Floats, Floats]:
        """The log-likelihood of each row, ln Σ_k π_k·p_k(x), and its posterior class probabilities.

        With C the observed continuous columns, D the observed discrete ones and y_C = (x_C − μ_k)/σ_k, Eq. 5 is

            p_k(x) = φ(y_C; Γ_k,CC) / Π_C σ_kj · P(Φ⁻¹(F_kj(x_j − 1)) < y_j ≤ Φ⁻¹(F_kj(x_j)) for all j in D | y_C),

        times the probabilities of the nominal cells. The rectangle probability is exact for one discrete column, and
        otherwise a GHK estimate on `n_points` fixed Sobol points. A cell that stands for an interval of variance v
        lowers ln p_k by v·(Γ_k⁻¹)_jj / 2σ_kj², which makes the result a lower bound.

        Returns
        -------
        log_densities : ndarray of shape (n,)
            In the units of the schema's columns.
        probabilities : ndarray of shape (K, n)
        """
        layout, slots = self.layout, Slots(self.layout, rows)
        log_joint = np.log(self.weights)[:, None] - np.log(self.deviations) @ ~np.isnan(rows.continuous)
        log_shares = slots.log_shares(self.probabilities)
        for cells in slots.cells.T[len(layout.names) - layout.n_continuous :]:
            log_joint += log_shares[:, cells]
        if self.has_intervals and rows.cell_variances is not None:
            precisions = np.linalg.inv(self.correlations).diagonal(0, 1, 2)[:, : layout.n_continuous]
            log_joint -= 0.5 * (precisions / self.deviations**2) @ rows.cell_variances
        if layout.names:
            log_joint += self._conditioned(rows, slots, keeps_means=False)[0]
        return softmax_in_place(log_joint) + self.schema.log_jacobian(rows), log_joint

    def latent_means(self, rows: Rows) -> Floats:
        """E[y | x, class], shape (K, e, n)."""
        return self._conditioned(rows, Slots(self.layout, rows), keeps_means=True)[1].mT

    def class_maps(self, rows: Rows, n_axes: int | None = None) -> list[ClassMap]:
        if not self.layout.names:
            return []
        pairs = zip(self.correlations, self.latent_means(rows), strict=True)
        return [principal_map(correlations, latent, self.layout.names, n_axes) for correlations, latent in pairs]

    def sample(self, n_rows: int, rng: np.random.Generator) -> tuple[Rows, Ints]:
        labels, layout = rng.choice(len(self.weights), n_rows, p=self.weights), self.layout
        codes, counts = Independent.of(self.schema, self.probabilities, self.rates).sample(self.schema, labels, rng)
        latent = draw_continuous(labels, np.zeros(self.correlations.shape[:2]), self.correlations, rng).T
        continuous, of_counts, of_levels = np.split(latent, np.cumsum([layout.n_continuous, len(counts)]))
        for index, (margin, points) in enumerate(zip(layout.counts, of_counts, strict=True)):
            counts[index] = margin.values_at(self.counts[labels, index], points)
        cuts = cuts_of(layout.padded(self.probabilities))
        for index, (position, points) in enumerate(zip(layout.ordered, of_levels, strict=True)):
            codes[position] = (points[:, None] > cuts[labels, index]).sum(axis=1)
        continuous = self.means[labels].T + self.deviations[labels].T * continuous
        return Rows(continuous, codes, counts, np.ones(n_rows)), labels

    def parameter_groups(self) -> list[ParameterGroup]:
        """The weights, margins and correlations, in the user's units."""
        schema, names = self.schema, self.layout.names
        continuous, blank = names[: self.layout.n_continuous], [None] * self.layout.n_continuous
        first, second = self.layout.correlated_pairs(self.structure)
        pairs = [names[i] for i in first], [names[i] for i in second]
        shapes = []
        for index, shape in np.argwhere(self.layout.has_shapes):
            (name, most), values = _SHAPES[shape], self.counts[:, index, [1 + shape]]
            shapes.append(ParameterGroup(name, [schema.counts[index].name], [None], values, 0, most))
        return [
            weight_group(self.weights),
            ParameterGroup("mean", continuous, blank, schema.centres + self.means * schema.scales),
            ParameterGroup("deviation", continuous, blank, self.deviations * schema.scales, 0),
            *Independent.of(schema, self.probabilities, self.rates).parameter_groups(),
            *shapes,
            ParameterGroup("correlation", *pairs, self.correlations[:, first, second], -1, 1),
        ]
