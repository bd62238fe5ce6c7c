"""From the rows' class probabilities to the margins, idle columns and covariance models that suit them."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.discrete.categorical import Categorical
from mixcore.distributions.discrete.linked import Pair
from mixcore.distributions.margins.margin import Margin
from mixcore.models.em.adaptive.covariances import Covariance, Residuals, best_factors
from mixcore.models.em.adaptive.links import LinkScores, Tree
from mixcore.models.em.adaptive.options import Menu
from mixcore.models.em.adaptive.scoring import ClassMoments, OptionScores, Scores
from mixcore.utils.arrays import Bools, Floats, Ints

MIN_ITEMS = 4  # with fewer ratings, a trait cannot be told from classes


@dataclass(frozen=True)
class PartStructure:
    """The model of some columns, without its parameters."""

    margins: tuple[Margin, ...]
    covariance: Covariance
    traits: Any = field(default=None, compare=False)  # by column name: its correlation with the trait, to start from
    links: tuple[Pair, ...] = ()  # the direct effects
    # Of the continuous columns with any adjusters, as in `Part`. EM holds them fixed.
    shifts: Any = field(default=None, compare=False)

    def has_cells_of(self, other: "PartStructure") -> bool:
        """Whether EM sees the same row features under both."""
        is_alike = self.covariance.is_factored == other.covariance.is_factored and self.shifts is other.shifts
        return is_alike and (self.margins, self.links) == (other.margins, other.links)


@dataclass(frozen=True)
class Structure:
    """An adaptive model without its parameters."""

    active: PartStructure
    idle: PartStructure | None
    family: str
    criterion: float = field(default=0.0, compare=False)  # BIC, with the class probabilities held fixed

    @property
    def margins(self) -> tuple[Margin, ...]:
        return self.active.margins + (self.idle.margins if self.idle else ())


class Chooser:
    """Proposes structures for one sample of the rows. A choice of margins is an array of each column's option."""

    def __init__(
        self,
        menus: Sequence[Menu],
        schema: Schema,
        rows: Rows,
        family: str,
        covariance: str,
        direct_effects: Any = False,
    ) -> None:
        self.menus, self._family, self._covariance = menus, family, covariance
        self.scores = scores = OptionScores(menus, schema, rows)
        self.starts = np.searchsorted(scores.owners, np.arange(len(menus)))
        self.single = scores.score(np.ones((1, len(rows))), 1)  # as idle columns, or in one population
        self._must_idle = np.array([menu.is_idle is True for menu in menus])
        self._may_idle = np.array([menu.is_idle is not False for menu in menus])
        self._is_plain = np.array([not option.scale or not option.scale.n_parameters for option in scores.options])
        self._is_bounded = np.array([option.stretches_ends for option in scores.options])
        self._is_trait = np.array([option.has_trait for option in scores.options])
        self._traits = self._best(np.zeros(len(scores.options)), self._is_trait)[0]
        rated = [menus[owner].column for owner in scores.owners[self._is_trait]]
        codes = schema.cells(rows, rated) if rated else np.empty((0, len(rows)))
        self._ratings = codes.clip(0).astype(float), (codes >= 0).astype(float)
        shares = np.array([menu.first_places.get(Categorical.name, -1) for menu in menus])
        self._free_shares = np.where(shares < 0, -1, self.starts + shares)
        self._has_masses = np.array([option.has_masses for option in scores.options])
        self.links = LinkScores(menus, schema, rows, direct_effects)
        self._places: dict[Margin, int] = {}
        self._loadings: dict[bytes, Floats] = {}  # the last found for each set of columns, to start from
        self._idle_models: dict[bytes, tuple[Covariance, float]] = {}

    def propose(
        self,
        responsibilities: Floats,
        *,
        is_rough: bool = False,
        is_plain: bool = False,
        is_unbounded: bool = False,
        covariance: str = "",
        favoured: tuple[Structure, float] | None = None,
    ) -> list[Structure]:
        """Structures for these class probabilities (K, n), from the lowest BIC up.

        `is_rough` is for far too many classes, which say little about the structure: they are charged as a few, and
        no columns depend on each other. `is_plain` avoids transforms, and `is_unbounded` those between two limits.
        `covariance` overrides the user's choice. The margins of a `favoured` structure are kept unless others beat
        them by its bonus in BIC.
        """
        scores, n_classes = self.scores, len(responsibilities)
        n_charged, shares = min(n_classes, 3) if is_rough else n_classes, responsibilities * scores.weights
        active = self.single if n_classes == 1 else scores.score(responsibilities, n_charged)
        wants_idle, values = self._idle_or_active(active, n_charged)
        values += 1e12 * ((is_plain & ~self._is_plain) | (is_unbounded & self._is_bounded))
        if favoured:
            values[self.places_of(favoured[0].margins)] -= favoured[1]
        choices, residuals, positions, credits = self._margin_choices(values, active.moments, shares, is_rough)
        items, traits, trait_gain = self._trait(shares)
        if len(items) and not is_rough:
            is_item = np.isin(np.arange(len(self.menus)), scores.owners[items])
            choices += [np.where(is_item, self._traits, chosen) for chosen in choices]

        found, covariance = [], covariance or ("VEI" if is_rough else self._covariance)
        for chosen, trees in self._with_links(
            _distinct(choices), active, values, wants_idle, credits, shares, n_charged, is_rough
        ):
            prefers_idle = wants_idle[chosen]
            for tree in trees:
                prefers_idle[list(tree.members)] = tree.idle < tree.active
            gain = trait_gain if len(items) and self._is_trait[chosen][scores.owners[items]].all() else 0.0
            for is_idle in _distinct(self._idle_sets(chosen, prefers_idle, active, residuals, positions)):
                for tree in trees:
                    is_idle[list(tree.members)] = is_idle[list(tree.members)].all()
                links, idle_links, link_gain = self.links.by_role(trees, is_idle)
                idle, rest = self._idle_part(chosen[is_idle], traits, idle_links)
                margins = self._margins(chosen[~is_idle])
                rest += active.fixed[chosen[~is_idle]].sum() - gain - link_gain
                columns = scores.is_joint[chosen] & ~is_idle
                start = self._loadings.get(columns.tobytes())
                models = residuals.criteria(positions[columns], covariance, n_charged, start)
                self._loadings |= {columns.tobytes(): model.loadings for model in models if model.n_factors}
                for model, value in models.items():
                    part = PartStructure(margins, model, traits, links)
                    found.append(Structure(part, idle, self._family, rest + value))
        return sorted(found, key=lambda structure: round(structure.criterion, 6))

    def _best(self, values: Floats, allowed: Bools) -> tuple[Ints, Floats]:
        """Each column's lowest allowed option, and its value, which is infinite if it has none."""
        values = np.where(allowed, values, np.inf)
        rounded, owners = values.round(6), self.scores.owners
        is_lowest = rounded <= np.minimum.reduceat(rounded, self.starts)[owners]
        best = np.minimum.reduceat(np.where(is_lowest, np.arange(len(owners)), len(owners) - 1), self.starts)
        return best, values[best]

    def _residuals(self, options: Ints, moments: ClassMoments, shares: Floats) -> Residuals:
        scores = self.scores
        moments = moments.take(scores.places[options])
        return Residuals(scores.cells(options), scores.cells(options, 0), moments, shares, scores.log_n)

    def _idle_or_active(self, active: Scores, n_charged: int) -> tuple[Bools, Floats]:
        """For each option: whether its column is better off idle, and its BIC in the better of the two roles."""
        owners, idle = self.scores.owners, self.single.bic
        is_clear = idle < active.bic - self._idling_margin(n_charged)
        wants_idle = self._must_idle[owners] | (self._may_idle[owners] & is_clear)
        values = np.where(wants_idle, idle, active.bic) + 1e-3 * self._is_trait
        return wants_idle, values

    def _margin_choices(
        self, values: Floats, moments: ClassMoments, shares: Floats, is_rough: bool
    ) -> tuple[list[Ints], Residuals, Ints, Floats]:
        """Each column's best option alone, and again with credit for correlations, which only joint options can have.

        Also returns the residuals under the best joint options, each column's position in them, and its credit.
        """
        joint, as_joint = self._best(values, self.scores.is_joint)
        alone, as_alone = self._best(values, ~self.scores.is_joint)
        can_join = np.isfinite(as_joint)
        residuals, positions = self._residuals(joint[can_join], moments, shares), can_join.cumsum() - 1
        choices, gains = [np.where(as_joint < as_alone, joint, alone)], np.zeros(len(joint))
        if not is_rough and (can_join & np.isfinite(as_alone)).any() and can_join.sum() > 1:
            gains = np.where(can_join, residuals.dependence()[positions].clip(0), 0)
            choices.append(np.where(as_joint - gains < as_alone, joint, alone))
        return choices, residuals, positions, gains

    def _with_links(
        self,
        choices: list[Ints],
        active: Scores,
        values: Floats,
        wants_idle: Bools,
        credits: Floats,
        shares: Floats,
        n_charged: int,
        is_rough: bool,
    ) -> Iterator[tuple[Ints, list[Tree]]]:
        """Each choice with the direct effects that pay. Levels then get free shares, whatever they had."""
        if not self.links.pairs:
            yield from ((chosen, []) for chosen in choices)
            return
        gains, margin, found = self.links.gains(shares, n_charged), self._idling_margin(n_charged), {}
        for chosen in choices:
            free = np.where(self._free_shares < 0, chosen, self._free_shares)
            as_active = np.where(self._must_idle, np.inf, active.bic[free])
            as_idle = np.where(self._may_idle, self.single.bic[free] + margin, np.inf)
            best = (
                values[chosen]
                + margin * wants_idle[chosen]
                - credits * (self.scores.is_joint[chosen] & (free != chosen))
            )
            is_free = np.where(self._free_shares < 0, self._has_masses[chosen], ~self._is_trait[chosen]) & (
                not is_rough
            )
            trees = self.links.forest(gains, as_active, as_idle, best, is_free)
            linked, members = chosen.copy(), [member for tree in trees for member in tree.members]
            linked[members] = free[members]
            found[linked.tobytes()] = linked, trees
        yield from found.values()

    def _idling_margin(self, n_charged: int) -> float:
        """Small differences in many columns add up, and an active column of noise costs little. It must win well."""
        return 0.5 * self.scores.log_n * (n_charged - 1) + 1e-6

    def _trait(self, shares: Floats) -> tuple[Ints, dict[Hashable, float], float]:
        """The options of the ratings that share a trait within classes, their loadings, and its gain in BIC."""
        options, (values, observed) = np.flatnonzero(self._is_trait), self._ratings
        if len(options) < 2:
            return options[:0], {}, 0.0
        moments = ClassMoments.of(shares @ observed.T, shares @ values.T, shares @ values.T**2, 1e-3)
        residuals = Residuals(values, observed, moments, shares, self.scores.log_n)
        value, loadings = best_factors(residuals.correlations, residuals.total, self.scores.log_n, 1)
        is_member = residuals.total * loadings[:, 0] ** 2 > 2 * self.scores.log_n
        names = [self.scores.options[at].margin.column.name for at in options]
        traits = dict(zip(names, loadings[:, 0] * np.sign(loadings.sum() + 1e-9), strict=True))
        gain = self.scores.log_n * (~is_member).sum() - value
        return options[is_member] if is_member.sum() >= MIN_ITEMS and gain > 0 else options[:0], traits, float(gain)

    def _idle_sets(
        self, chosen: Ints, wants_idle: Bools, active: Scores, residuals: Residuals, positions: Ints
    ) -> list[Bools]:
        """Two choices of idle columns: all that do not part the classes, and only the discrete ones among them.

        A column that is correlated with an active one stays active. A trait's items are idle together or not at all.
        """
        is_joint, in_trait = self.scores.is_joint[chosen], self._is_trait[chosen]
        is_idle = np.where(in_trait, wants_idle[in_trait].all(), wants_idle)
        is_single = len(active.moments.counts) == 1
        if not (is_single or is_idle.any()):
            return [is_idle]
        links = residuals.links[positions[is_joint]][:, positions[is_joint]]
        if is_single and links.any():  # the columns that are correlated with no other need no covariances
            is_idle[is_joint] |= ~links.any(axis=0) & self._may_idle[is_joint]
        if is_idle.all():
            gains = (self.single.bic - active.bic)[chosen].round(6)
            is_idle[np.where(self._must_idle, -np.inf, gains).argmax()] = False
        for _ in range(3):  # along chains of up to three correlations
            is_idle[is_joint] &= ~links[~is_idle[is_joint]].any(axis=0) | self._must_idle[is_joint]
        sets = is_idle, is_idle & (~is_joint | self._must_idle)
        return [idle if idle[in_trait].all() else idle & ~in_trait for idle in sets]

    def _margins(self, options: Ints) -> tuple[Margin, ...]:
        margins = tuple([self.scores.options[at].margin for at in options.tolist()])
        self._places.update(zip(margins, options.tolist(), strict=True))
        return margins

    def places_of(self, margins: Sequence[Margin]) -> list[int]:
        """The positions among the options of some margins that were proposed."""
        return [self._places[margin] for margin in margins]

    def _idle_part(self, options: Ints, traits: Any, links: tuple[Pair, ...]) -> tuple[PartStructure | None, float]:
        if not len(options):
            return None, 0.0
        joint = options[self.scores.is_joint[options]]
        if joint.tobytes() not in self._idle_models:
            residuals = self._residuals(joint, self.single.moments, self.scores.weights[None])
            models = residuals.criteria(np.arange(len(joint)), "auto", 1)
            self._idle_models[joint.tobytes()] = min(models.items(), key=lambda item: round(item[1], 6))
        covariance, value = self._idle_models[joint.tobytes()]
        fixed = float(self.single.fixed[options].sum())
        return PartStructure(self._margins(options), covariance, traits, links), value + fixed

    def joint_options(self, structure: Structure) -> Ints:
        """For each column that has an order: its option in the structure, or for a count its best measurement's."""
        scores = self.scores
        is_chosen = np.zeros(len(scores.options), bool)
        is_chosen[self.places_of(structure.margins)] = True
        allowed = scores.is_joint & ~self._must_idle[scores.owners]
        best, values = self._best(np.where(is_chosen, -1e15, self.single.bic), allowed)
        return best[np.isfinite(values)]


def _distinct(masks: Iterable[Any]) -> list[Any]:
    return list({mask.tobytes(): mask for mask in masks}.values())
