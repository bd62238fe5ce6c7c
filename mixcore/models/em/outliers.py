"""The engine with a noise class, and the engine with trimming."""

from dataclasses import replace

import numpy as np

from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.blocks import Block
from mixcore.distributions.continuous.base import ContinuousDistribution
from mixcore.distributions.mixture import Mixture
from mixcore.distributions.outliers import Noise, Trimmed, expected_log_densities
from mixcore.models.em.engine import Assign, Engine, Expectation, ModelConstraints, by_posterior
from mixcore.utils.arrays import Floats
from mixcore.utils.caching import cached_property


def make_engine(schema: Schema, rows: Rows, constraints: ModelConstraints, n_classes: int = 20) -> Engine:
    """The engine that these constraints need: with a noise class, with trimming, or plain."""
    kind = NoiseEngine if constraints.noise else TrimEngine if constraints.trim else Engine
    return kind(schema, rows, constraints, n_classes)


class NoiseEngine(Engine):
    """EM for (1 − ε)·Σ_k π_k·p_k(x) + ε·u(x), where the uniform class u takes the outliers, and ε is fitted."""

    @property
    def _noise(self) -> Noise:
        assert self.constraints.noise is not None
        return self.constraints.noise

    @cached_property
    def _log_densities(self) -> Floats:
        return self._noise.log_densities(self.schema, self.rows) - self.blocks.log_base

    def e_step(self, mixture: Mixture, assign: Assign = by_posterior, needs_statistics: bool = True) -> Expectation:
        weight = (mixture.outliers if isinstance(mixture.outliers, Noise) else self._noise).weight

        def with_noise(log_joint: Floats, block: Block) -> Floats:
            extended = np.vstack([log_joint + np.log1p(-weight), np.log(weight) + self._log_densities[block.index]])
            log_densities = assign(extended, block)
            log_joint[:] = extended[:-1]
            return log_densities

        return super().e_step(mixture, with_noise, needs_statistics)

    def update(self, mixture: Mixture, statistics: Floats, continuous: ContinuousDistribution | None) -> Mixture:
        weight = float(np.clip(1 - statistics[:, 0].sum() / self.rows.total, 1e-10, 1 - 1e-10))
        return super().update(mixture, statistics, continuous).replace(outliers=replace(self._noise, weight=weight))


class TrimEngine(Engine):
    """Each E-step leaves out the least typical rows, so EM climbs the trimmed likelihood."""

    _gain: float | None = None  # set by the first mixture seen and then kept, so the objective stays the same
    _expected: Floats

    def _rank(self, mixture: Mixture) -> tuple[Floats, Floats]:
        """Each row's typicality, and the share of its weight that is kept."""
        log_densities = mixture.score_blocks(self.blocks)[0]
        if self._gain is None:
            gains = (log_densities - expected_log_densities(self.schema, self.rows, 0)) / self.rows.n_observed.clip(1)
            self._gain = float(np.median(gains))
            self._expected = expected_log_densities(self.schema, self.rows, self._gain)
        typicalities = log_densities - self._expected
        order = np.argsort(typicalities, kind="stable")
        weights, kept = self.rows.weights[order], np.empty(len(order))
        n_trimmed = np.floor(self.constraints.trim * self.rows.total + 1e-9)
        kept[order] = np.clip((weights.cumsum() - n_trimmed) / weights, 0, 1)
        return typicalities, kept

    def e_step(self, mixture: Mixture, assign: Assign = by_posterior, needs_statistics: bool = True) -> Expectation:
        kept = self._rank(mixture)[1]

        def trimmed(log_joint: Floats, block: Block) -> Floats:
            log_densities = assign(log_joint, block)
            log_joint *= np.maximum(kept[block.index], 1e-100)
            return log_densities * kept[block.index]

        expectation, weights = super().e_step(mixture, trimmed, needs_statistics), self.rows.weights
        log_likelihood = expectation.log_likelihood - float((weights * (1 - kept)) @ self.blocks.log_base)
        objective = log_likelihood - float((weights * kept) @ self._expected)
        return Expectation(log_likelihood, objective, expectation.statistics)

    def finish(self, mixture: Mixture) -> Mixture:
        mixture = super().finish(mixture)
        typicalities, kept = self._rank(mixture)
        lowest_kept = typicalities[kept > 0].min()
        highest_trimmed = typicalities[kept == 0].max(initial=lowest_kept - 10)
        return mixture.replace(outliers=Trimmed(float(lowest_kept + highest_trimmed) / 2 - 1e-9, self._gain or 0.0))
