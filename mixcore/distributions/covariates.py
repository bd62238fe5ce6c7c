"""Class shares that follow covariates, as in latent class regression (Dayton and Macready, 1988)."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mixcore.data.schema import Schema
from mixcore.distributions.blocks import Block, Blocks
from mixcore.distributions.parameters import ParameterGroup
from mixcore.distributions.priors import ClassPrior
from mixcore.utils.arrays import Floats, softmax_in_place

LOG_ODDS, INTERCEPT = "log odds", "(intercept)"
# Of the normal prior on a standardised slope. A level that one class never has would send its slope to infinity.
PRIOR_DEVIATION = 5.0


@dataclass(frozen=True, eq=False)
class LogitPrior(ClassPrior):
    """P(class k | z) ∝ π_k·exp(β_k·(1, z)), a multinomial logit. At a maximum, π is its mean over the rows."""

    is_constant = False

    coefficients: Floats  # β (K, 1 + terms)
    precision: float  # of the prior on the slopes

    def log_probabilities(self, block: Block) -> Floats:
        return self.at(block.covariates)

    def at(self, terms: Any) -> Floats:
        """The log probabilities (K, n), from `Known.covariate_terms`."""
        logs = np.log(self.weights)[:, None] + self.coefficients @ terms
        return logs - softmax_in_place(logs.copy())

    def _logits(self) -> Floats:
        """The coefficients with ln π in their intercepts."""
        logits = self.coefficients.copy()
        logits[:, 0] += np.log(self.weights)
        return logits

    def statistics(self, block: Block, responsibilities: Floats) -> Floats:
        return responsibilities @ np.transpose(block.covariates)  # type: ignore[arg-type]

    def log_density(self) -> float:
        slopes = self.coefficients[:, 1:]
        return -0.5 * self.precision * float(np.square(slopes - slopes.mean(axis=0)).sum())

    def m_step(self, sizes: Floats, statistics: Floats, blocks: Blocks) -> Self:
        """One Newton step on Σ_ik r_ik·ln P(k | z_i) − precision·|slopes|² / 2, halved until it gains.

        `statistics` (K, 1 + terms) are Σ_i r_ik·(1, z_i). The coefficients are centred over the classes.
        """
        (terms, counts), (n_classes, width) = blocks.covariate_patterns, statistics.shape
        weights, logits = sizes / sizes.sum(), self._logits()
        logits -= logits.mean(axis=0)
        ridge = np.append(0, np.full(width - 1, self.precision))

        def objective(logits: Floats) -> tuple[float, Floats]:
            shares = logits @ terms
            normalisers = softmax_in_place(shares)
            return float(np.vdot(logits, statistics - ridge * logits / 2) - normalisers @ counts), shares

        before, shares = objective(logits)
        gradient = statistics - (shares * counts) @ terms.T - ridge * logits
        spread = shares[:, None] * terms
        flat = spread.reshape(n_classes * width, -1)
        hessian, labels = -(flat * counts) @ flat.T, np.arange(n_classes)
        hessian.reshape(n_classes, width, n_classes, width)[labels, :, labels] += (spread * counts) @ terms.T
        hessian[np.diag_indices_from(hessian)] += np.tile(ridge, n_classes) + 1e-9 * counts.sum()
        step = np.linalg.solve(hessian, (gradient - gradient.mean(axis=0)).ravel()).reshape(n_classes, width)
        step -= step.mean(axis=0)
        for _ in range(12):
            if objective(logits + step)[0] >= before:
                logits += step
                break
            step /= 2
        logits[:, 0] -= np.log(weights)
        return self.replace(weights=weights, coefficients=logits)

    @property
    def n_parameters(self) -> int:
        return (len(self.weights) - 1) * self.coefficients.shape[1]

    def parameter_groups(self, schema: Schema) -> list[ParameterGroup]:
        """The log odds are against the first class, for a unit of a number or for a level against its reference."""
        logits = self._logits()
        entries = [(terms.column.name, label) for terms in schema.covariates for label in terms.labels]
        columns, details = zip((INTERCEPT, None), *entries, strict=True)
        odds = ParameterGroup(LOG_ODDS, columns, details, (logits - logits[0]) @ to_user_units(schema))
        return [*super().parameter_groups(schema), odds]

    def scores(self, schema: Schema, block: Block, responsibilities: Floats) -> Floats:
        """The weights follow from the log odds, which carry all of the score."""
        terms = np.linalg.solve(to_user_units(schema), block.covariates)  # type: ignore[arg-type]
        residuals = responsibilities - np.exp(self.log_probabilities(block))
        return residuals[:, None] * np.vstack([np.zeros(len(block.index)), terms])

    def directions(self, blocks: Blocks) -> Floats:
        (terms, counts), identity = blocks.covariate_patterns, np.eye(len(self.weights))
        shares, units, found = np.exp(self.at(terms)), to_user_units(blocks.schema), []
        for label in range(1, len(identity)):
            of_weights = terms * (shares[label] * counts / counts.sum()) @ (identity[label] - shares.T)
            found.append(np.dstack([of_weights, identity[label][:, None] * units[:, None]]))
        return np.concatenate([np.empty((0, len(identity), 1 + len(terms))), *found])


def to_user_units(schema: Schema) -> Floats:
    """The matrix that turns a class's coefficients into an intercept at 0, and slopes per unit of the user's."""
    matrix = np.diag(np.concatenate([[1], *(terms.units for terms in schema.covariates)]))
    matrix[1:, 0] = np.concatenate([terms.origin for terms in schema.covariates])
    return matrix
