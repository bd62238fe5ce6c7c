"""From the rows' class probabilities to the margins, idle columns and covariance models that suit them."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.margins.margin import Margin
from mixcore.models.em.adaptive.covariances import Covariance, Residuals, best_factors
from mixcore.models.em.adaptive.options import Menu
from mixcore.models.em.adaptive.scoring import ClassMoments, OptionScores
from mixcore.utils.arrays import Bools, Floats, Ints

MIN_ITEMS = 4  # with fewer ratings, a trait cannot be told from classes


@dataclass(frozen=True)
class PartStructure:
    """The model of some columns, without its parameters."""

    margins: tuple[Margin, ...]
    covariance: Covariance
    traits: Any = field(default=None, compare=False)  # by column name: its correlation with the trait, to start from


@dataclass(frozen=True)
class Structure:
    """An adaptive model without its parameters."""

    active: PartStructure
    idle: PartStructure | None
    family: str
    criterion: float = field(default=0.0, compare=False)  # BIC, with the class probabilities held fixed


class Chooser:
    """Proposes structures for one sample of the rows."""

    def __init__(self, menus: Sequence[Menu], schema: Schema, rows: Rows, family: str, covariance: str) -> None:
        self.menus, self._family, self._covariance = menus, family, covariance
        self.scores = scores = OptionScores(menus, schema, rows)
        self._starts = np.searchsorted(scores.owners, np.arange(len(menus)))
        self.idle_scores, self._idle_fixed, self._idle_moments = scores.score(np.ones((1, len(rows))), 1)
        self._must_idle = np.array([menu.is_idle is True for menu in menus])
        self._may_idle = np.array([menu.is_idle is not False for menu in menus])
        self._is_plain = np.array([not own.candidate or not own.candidate.n_parameters for own in scores.options])
        self._is_trait = np.array([option.has_trait for option in scores.options])
        self._traits = self._best(np.zeros(len(scores.options)), self._is_trait)[0]
        rated = [menus[owner].column for owner in scores.owners[self._is_trait]]
        codes = schema.cells(rows, rated) if rated else np.empty((0, len(rows)))
        self._ratings = codes.clip(0).astype(float), (codes >= 0).astype(float)
        self._places: dict[Margin, int] = {}
        self._idle_models: dict[bytes, tuple[Covariance, float]] = {}

    def _best(self, values: Floats, allowed: Bools) -> tuple[Ints, Floats]:
        """Each column's lowest allowed option, and its value, which is infinite if it has none."""
        values = np.where(allowed, values, np.inf)
        best = np.lexsort((values.round(6), self.scores.owners))[self._starts]
        return best, values[best]

    def _residuals(self, options: Ints, moments: ClassMoments, shares: Floats) -> Residuals:
        values, _, observed = self.scores.cells(options)
        return Residuals(values, observed, moments.take(self.scores.places[options]), shares, self.scores.price)

    def propose(self, responsibilities: Floats, *, is_rough: bool = False, is_plain: bool = False) -> list[Structure]:
        """From the most promising down.

        `is_rough` is for far too many classes, which say little about the structure: they are charged as a few, and
        no columns depend on each other. `is_plain` avoids transforms.
        """
        scores, n_classes = self.scores, len(responsibilities)
        n_charged = min(n_classes, 3) if is_rough else n_classes
        active, fixed, moments = scores.score(responsibilities, n_charged)
        may_idle, must_idle = self._may_idle[scores.owners], self._must_idle[scores.owners]
        # Many columns that each tell a little add up, and one of noise does little harm. So idling takes a margin.
        margin = 0.5 * scores.price * (n_charged - 1) + 1e-6
        wants_idle = must_idle | (may_idle & (self.idle_scores < active - margin))
        values = np.where(wants_idle, self.idle_scores, active) + np.where(self._is_trait, 1e-3, 0)
        if is_plain:
            values = np.where(self._is_plain, values, values + 1e12)
        (joint, as_joint), (alone, as_alone) = (self._best(values, scores.is_joint == side) for side in (True, False))

        can_join, shares = np.isfinite(as_joint), responsibilities * scores.weights
        residuals, positions = self._residuals(joint[can_join], moments, shares), can_join.cumsum() - 1
        choices = [np.where(as_joint < as_alone, joint, alone)]
        if not is_rough and (can_join & (as_joint >= as_alone)).any() and can_join.sum() > 1:
            gains = np.where(can_join, residuals.dependence()[positions].clip(0), 0)
            choices.append(np.where(as_joint - gains < as_alone, joint, alone))
        items, traits, trait_gain = self._trait(shares)
        if len(items) and not is_rough:
            choices += [
                np.where(np.isin(scores.owners[own], scores.owners[items]), self._traits, own) for own in choices
            ]

        found = []
        for chosen in _different(choices):
            is_joint, in_trait = scores.is_joint[chosen], self._is_trait[chosen]
            wanted = np.where(in_trait, wants_idle[chosen[in_trait]].all(), wants_idle[chosen])
            gains = (self.idle_scores - active)[chosen]
            for is_idle in _different(self._idle_sets(wanted, is_joint, residuals, positions, gains, n_classes)):
                if is_idle[in_trait].any() and not is_idle[in_trait].all():
                    is_idle = is_idle & ~in_trait
                idle, rest = self._idle_part(chosen[is_idle], traits)
                margins = self._margins(chosen[~is_idle])
                rest += fixed[chosen[~is_idle]].sum() - (trait_gain if in_trait.any() else 0)
                models = residuals.criteria(
                    positions[is_joint & ~is_idle], "VEI" if is_rough else self._covariance, n_charged
                )
                found += [
                    Structure(PartStructure(margins, key, traits), idle, self._family, rest + value)
                    for key, value in models.items()
                ]
        return sorted(found, key=lambda structure: round(structure.criterion, 6))

    def _trait(self, shares: Floats) -> tuple[Ints, dict[Hashable, float], float]:
        """The options of the ratings that share a trait within classes, their loadings, and its gain in BIC."""
        options, (values, observed) = np.flatnonzero(self._is_trait), self._ratings
        if len(options) < 2:
            return options[:0], {}, 0.0
        moments = ClassMoments.of(shares @ observed.T, shares @ values.T, shares @ values.T**2, 1e-3)
        residuals = Residuals(values, observed, moments, shares, self.scores.price)
        value, loadings = best_factors(residuals.correlations, residuals.total, self.scores.price, 1)
        is_member = residuals.total * loadings[:, 0] ** 2 > 2 * self.scores.price
        names = [self.scores.options[at].margin.column.name for at in options]
        traits = dict(zip(names, loadings[:, 0] * np.sign(loadings.sum() + 1e-9), strict=True))
        gain = self.scores.price * (~is_member).sum() - value
        return options[is_member] if is_member.sum() >= MIN_ITEMS and gain > 0 else options[:0], traits, float(gain)

    def _idle_sets(
        self, wants_idle: Bools, is_joint: Bools, residuals: Residuals, positions: Ints, gains: Floats, n_classes: int
    ) -> Iterator[Bools]:
        """The columns that do not part the classes, unless correlated with one that does; or only the discrete ones."""
        is_idle, own = wants_idle.copy(), positions[is_joint]
        links = residuals.links()[np.ix_(own, own)] if len(own) > 1 else np.zeros((len(own), len(own)), bool)
        if n_classes == 1 and links.any():  # the columns that are correlated with no other need no covariances
            is_idle[is_joint] |= ~links.any(axis=0) & self._may_idle[is_joint]
        if is_idle.all():
            is_idle[np.where(self._must_idle, -np.inf, gains.round(6)).argmax()] = False
        for _ in range(3):
            is_idle[is_joint] &= ~links[~is_idle[is_joint]].any(axis=0) | self._must_idle[is_joint]
        yield is_idle
        yield is_idle & (~is_joint | self._must_idle)

    def _margins(self, options: Ints) -> tuple[Margin, ...]:
        margins = tuple([self.scores.options[at].margin for at in options])
        self._places.update(zip(margins, options.tolist(), strict=True))
        return margins

    def places_of(self, margins: Sequence[Margin]) -> list[int]:
        """Among the options, of margins that were proposed."""
        return [self._places[margin] for margin in margins]

    def _idle_part(self, options: Ints, traits: Any) -> tuple[PartStructure | None, float]:
        if not len(options):
            return None, 0.0
        joint = options[self.scores.is_joint[options]]
        if joint.tobytes() not in self._idle_models:
            residuals = self._residuals(joint, self._idle_moments, self.scores.weights[None])
            models = residuals.criteria(np.arange(len(joint)), "auto", 1)
            self._idle_models[joint.tobytes()] = min(models.items(), key=lambda item: round(item[1], 6))
        covariance, value = self._idle_models[joint.tobytes()]
        return PartStructure(self._margins(options), covariance, traits), value + float(self._idle_fixed[options].sum())

    def joint_options(self, structure: Structure) -> Ints:
        """For each column that has an order: its option in the structure, or for a count its best measurement's."""
        scores = self.scores
        is_chosen = np.zeros(len(scores.options), bool)
        is_chosen[self.places_of(structure.active.margins + (structure.idle.margins if structure.idle else ()))] = True
        allowed = scores.is_joint & ~self._must_idle[scores.owners]
        best, values = self._best(np.where(is_chosen, -1e15, self.idle_scores), allowed)
        return best[np.isfinite(values)]


def _different(masks: Iterable[Any]) -> list[Any]:
    return list({mask.tobytes(): mask for mask in masks}.values())
