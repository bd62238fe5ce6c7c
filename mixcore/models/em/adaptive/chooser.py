"""From the rows' class probabilities to the structures that suit them, in five steps."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.discrete.linked import Pair
from mixcore.models.em.adaptive.candidates import MarginCandidates, MarginOption, Selection
from mixcore.models.em.adaptive.covariances import Covariance, Residuals
from mixcore.models.em.adaptive.discrimination import nondiscriminating_sets
from mixcore.models.em.adaptive.links import LinkFinder, Tree
from mixcore.models.em.adaptive.scoring import Evidence, MarginScores
from mixcore.models.em.adaptive.structure import PartStructure, Structure
from mixcore.models.em.adaptive.trait import LatentTrait, TraitFinder
from mixcore.utils.arrays import Floats

_ROUGH_CLASSES = 3  # far too many classes are charged as this many


class Chooser:
    """Proposes structures for one sample of the rows.

    Parameters
    ----------
    columns : sequence of MarginCandidates
        Each fitted column, with the margins that it may have.
    schema : Schema
    rows : Rows
    family : str
        Of the continuous columns. The proposals carry it, but are scored as Gaussian.
    covariance : str
        The user's choice: a code such as "EEE", or "factor" or "auto".
    direct_effects : as in `EMMD`
    """

    def __init__(
        self,
        columns: Sequence[MarginCandidates],
        schema: Schema,
        rows: Rows,
        family: str,
        covariance: str,
        direct_effects: Any = False,
    ) -> None:
        self.columns, self._family, self._covariance = columns, family, covariance
        self.scores = MarginScores(columns, schema, rows)
        self._traits = TraitFinder(columns, schema, rows)
        self._links = LinkFinder(columns, schema, rows, direct_effects)
        self._loadings: dict[tuple[MarginCandidates, ...], Floats] = {}  # the last for these columns, to start from
        self._pooled_covariances: dict[tuple[MarginOption, ...], tuple[Covariance, float]] = {}

    def propose(
        self,
        responsibilities: Floats,
        *,
        is_rough: bool = False,
        is_plain: bool = False,
        is_unbounded: bool = False,
        covariance: str = "",
        favoured: Structure | None = None,
    ) -> list[Structure]:
        """Structures that suit these classes, from the lowest BIC up.

        With the class probabilities τ held fixed, a structure scores −2·Σ_i Σ_k τ_ik·ln p_k(x_i) + p·ln n at its best
        parameters. That is a sum over the columns, less what their dependence gains, so it is minimised in steps:

        1. Choose each column's margin.
        2. Let ratings share a latent trait.
        3. Add the direct effects that lower BIC.
        4. Give the non-discriminating columns one distribution for all classes.
        5. Score the covariance models of the continuous columns.

        Where a step has two plausible answers, both go on to the next.

        Parameters
        ----------
        responsibilities : ndarray of shape (K, n)
        is_rough : bool
            For far too many classes, which say little about the structure. They are charged as three, and columns
            depend on each other only where the user said so.
        is_plain : bool
            Avoid transforms.
        is_unbounded : bool
            Avoid transforms between two limits.
        covariance : str, optional
            In place of the user's choice.
        favoured : Structure, optional
            Its margins are kept unless others are clearly better.

        Returns
        -------
        list of Structure
        """
        n_charged = len(responsibilities)
        if is_rough:
            n_charged, covariance = min(n_charged, _ROUGH_CLASSES), covariance or "VEI"
        covariance = covariance or self._covariance
        evidence = Evidence(self.scores, responsibilities, n_charged, favoured.options if favoured else ())

        best_joint = self._best_joint_margins(evidence, is_plain, is_unbounded)
        residuals = self.scores.residuals(best_joint, evidence.within, evidence.shares)
        selections = [self._choose_margins(evidence, best_joint, {})]
        dependence = {} if is_rough else self._dependence(best_joint, residuals)
        if dependence:
            selections.append(self._choose_margins(evidence, best_joint, dependence))

        trait = self._traits.find(evidence.shares)
        if trait.items and not is_rough:
            selections += [selection | trait.items for selection in selections]

        found: list[Structure] = []
        for selection, trees in self._links.add_direct_effects(selections, evidence, dependence, is_rough):
            for pooled in nondiscriminating_sets(selection, trees, evidence, residuals):
                found += self._with_covariances(selection, pooled, trees, trait, evidence, residuals, covariance)
        return sorted(found, key=lambda structure: round(structure.bic, 6))

    def _best_joint_margins(self, evidence: Evidence, is_plain: bool, is_unbounded: bool) -> Selection:
        """For each column that can be fitted among the continuous ones, its best margin there."""
        best = {}
        for candidates in self.columns:
            options = candidates.joint
            # If the user named a transform, nothing else is left, and it stays.
            if is_plain:
                options = [option for option in options if not option.is_transformed] or options
            if is_unbounded:
                options = [option for option in options if not option.is_bounded] or options
            if options:
                best[candidates] = evidence.best(options)
        return best

    def _dependence(self, best_joint: Selection, residuals: Residuals) -> dict[MarginCandidates, float]:
        """What each column would gain in BIC from its correlations, if that can decide any column's margin."""
        if len(best_joint) > 1 and any(candidates.discrete for candidates in best_joint):
            return residuals.dependence()
        return {}

    def _choose_margins(
        self, evidence: Evidence, best_joint: Selection, dependence: Mapping[MarginCandidates, float]
    ) -> Selection:
        """Step 1: each column's margin of lowest BIC, after crediting a joint one with the column's `dependence`.

        Counts and ratings can be fitted as discrete columns or among the continuous ones. Only in the second way can
        they be correlated with others, which their own BIC does not show. In one population, thresholds on a
        hidden scale fit exactly as free shares do. A tie goes to the discrete margin, whose likelihood is exact.
        """
        selection = {}
        for candidates in self.columns:
            if not candidates.discrete:
                selection[candidates] = best_joint[candidates]
                continue
            best, joint = evidence.best(candidates.discrete), best_joint.get(candidates)
            if joint and evidence.bic(joint) - dependence.get(candidates, 0) < evidence.bic(best) - 1e-6:
                best = joint
            selection[candidates] = best
        return selection

    def _with_covariances(
        self,
        selection: Selection,
        pooled: set[MarginCandidates],
        trees: Sequence[Tree],
        trait: LatentTrait,
        evidence: Evidence,
        residuals: Residuals,
        wish: str,
    ) -> Iterator[Structure]:
        """Step 5: a structure for each covariance model that `wish` allows. The `pooled` columns are
        non-discriminating."""
        own = {candidates: option for candidates, option in selection.items() if candidates not in pooled}
        own_trees = [tree for tree in trees if tree.members[0] not in pooled]
        pooled_trees = [tree for tree in trees if tree.members[0] in pooled]
        bic = evidence.within.fixed_bic(own.values()) - trait.gain_under(selection)
        bic -= sum(tree.gain for tree in own_trees) + sum(tree.pooled_gain for tree in pooled_trees)

        rest = None
        if pooled:
            margins = {candidates: option for candidates, option in selection.items() if candidates in pooled}
            rest, rest_bic = self._pooled_part(margins, self._links.named(pooled_trees), trait.loadings)
            bic += rest_bic

        joint = tuple(candidates for candidates, option in own.items() if option.is_joint)
        options, links = tuple(own.values()), self._links.named(own_trees)
        models = residuals.covariance_bics(joint, wish, evidence.n_charged, self._loadings.get(joint))
        for model, model_bic in models.items():
            if model.n_factors:
                self._loadings[joint] = model.loadings
            yield Structure(PartStructure(options, model, links, trait.loadings), rest, self._family, bic + model_bic)

    def _pooled_part(
        self, selection: Selection, links: tuple[Pair, ...], trait_loadings: Mapping[Hashable, float]
    ) -> tuple[PartStructure, float]:
        """These columns in one population, under their best covariance model; and their BIC."""
        scores, options = self.scores, tuple(selection.values())
        joint = {candidates: option for candidates, option in selection.items() if option.is_joint}
        key = tuple(joint.values())
        if key not in self._pooled_covariances:
            models = scores.residuals(joint, scores.pooled, scores.weights[None]).covariance_bics([*joint], "auto", 1)
            self._pooled_covariances[key] = min(models.items(), key=lambda item: round(item[1], 6))
        covariance, bic = self._pooled_covariances[key]
        return PartStructure(options, covariance, links, trait_loadings), bic + scores.pooled.fixed_bic(options)
