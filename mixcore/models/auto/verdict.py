"""From the evidence to one K and one model, with the reasons in plain words.

1. There are groups if BIC prefers them to every model of one group, however skewed, heavy-tailed or correlated.
2. BIC's best K is the most there can be, since extra classes also soak up whatever a model gets wrong.
3. If gaps in the data part all of those classes, or all but one pair, there are no fewer than that.
4. Within these bounds, K is where the models agree best, and the model is the one that agrees most with the rest.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from mixcore.data.rows import Rows
from mixcore.models.auto.density_gaps import has_density_gap, n_apart
from mixcore.models.auto.evidence import Evidence
from mixcore.models.auto.screening import Candidate
from mixcore.utils.arrays import shared_information, sum_by

CLEAR_GAIN, DECISIVE_GAIN = 6.0, 10.0  # in BIC: "strong" and "very strong" on the scale of Kass and Raftery
AS_GOOD = 0.05  # in agreement; among K that are this close, BIC has the last word


@dataclass(frozen=True, eq=False)
class Verdict:
    """The recommended K, how sure it is, and why."""

    n_components: int
    runner_up: int | None
    strength: str  # of the evidence for that K: "strong", "moderate" or "weak"
    headline: str
    reasons: tuple[str, ...]
    evidence: pd.DataFrame = field(repr=False)

    def __str__(self) -> str:
        return "\n".join([self.headline, *(f"- {reason}" for reason in self.reasons)])


class Judgement:
    """The rule's steps on the evidence so far."""

    def __init__(self, evidence: Evidence) -> None:
        screen = evidence.screen
        self._evidence, self.best, self._single = evidence, screen.best(), screen.best(has_groups=False)
        self.gain = screen.one_group_bic() - self.best.criteria.bic
        self.n_apart = n_apart(screen.plain.schema, screen.rows, self.best.labels)
        self.case = self._case()
        self.has_groups = self.case in ("groups", "groups or a continuum")
        fewest = max(self.n_apart, 2) if self.n_apart >= self.best.size - 1 else 2
        sizes = [size for size in evidence.votes if fewest <= size <= self.best.size]
        self._agreements = {size: np.nan_to_num(evidence.votes[size].agreement) for size in sizes}
        least = max(self._agreements.values(), default=0) - AS_GOOD
        self.size_if_groups = max((size for size in sizes if self._agreements[size] >= least), default=1)
        self.size = self.size_if_groups if self.has_groups else 1

    def _case(self) -> str:
        screen = self._evidence.screen
        if max(self._evidence.votes) == 1:
            return "nothing to compare"
        if self.best.size == 1 or not self.best.is_sound:
            return "too few rows"
        if self.gain > CLEAR_GAIN:
            return "an odd shape" if self.n_apart == 1 and self._may_be_shape(screen.rows) else "groups"
        # On discrete columns one latent cloud can mimic two camps, so it must win clearly, and leave no gap.
        plain_gain = screen.one_group_bic(excluding="latent") - screen.best(excluding="latent").criteria.bic
        if self._single.spec.family == "latent" and plain_gain > CLEAR_GAIN and 2 in self._evidence.votes:
            halves = self._evidence.votes[2].by_support[0].labels
            if self.gain > -DECISIVE_GAIN or has_density_gap(screen.plain.schema, screen.rows, halves):
                return "groups or a continuum"
            return "a continuum"
        return "one group"

    def _may_be_shape(self, rows: Rows) -> bool:
        """Whether the classes may only tile one odd-shaped cloud: ICL rejects them, and no level tells them apart."""
        rivals = [one for one in self._evidence.screen.candidates if one.is_sound and not one.spec.is_merged]
        if min(rivals, key=lambda one: one.criteria.icl).size > 1:
            return False
        members = rows.weights * (self.best.labels == np.arange(self.best.size)[:, None])
        for codes in rows.codes:
            counts = np.array([sum_by(codes, own, codes.max() + 1) for own in members])
            n_free = (len(counts) - 1) * (counts.shape[1] - 1)
            if 2 * shared_information(counts) > n_free * np.log(rows.total) + CLEAR_GAIN:
                return False
        return len(rows.continuous) > 0

    def choices(self, size: int) -> list[Candidate]:
        """The candidates with this K, the recommended one first."""
        vote = self._evidence.votes[size]
        return list(vote.candidates if size == 1 or size == self.n_apart == self.best.size else vote.by_support)

    def verdict(self, asked: int | None = None, is_final: bool = True) -> Verdict:
        size, table = asked or self.size, self._evidence.table()
        line = table.set_index("n_components").loc[size]
        runner_up = self.size if size != self.size else self._runner_up(table)
        strength = self._strength(size, line)
        if size != self.size:
            found = "no clear groups" if self.size == 1 else f"K = {self.size}"
            headline = f"K = {size}, as asked. The evidence points to {found}."
        elif self.case == "nothing to compare":
            headline = "K = 1, with nothing to compare it with."
        elif size == 1:
            headline = "No clear groups: the rows look like one population."
        else:
            headline = f"{size} groups, on {strength} evidence." if is_final else f"{size} groups."
        reasons = [*self._reasons(size, line), *self._evidence.screen.skipped]
        if not is_final:
            strength = "weak"
            reasons.insert(0, "Not every model has been tried yet, and one of a single population may still win.")
        return Verdict(
            size, runner_up, strength, headline, tuple(reasons), table.assign(selected=table["n_components"] == size)
        )

    def _runner_up(self, table: pd.DataFrame) -> int | None:
        if self.size == 1:
            return self.size_if_groups if self.size_if_groups > 1 else None
        if self.gain < 5 * CLEAR_GAIN:
            return 1
        if rivals := {size: value for size, value in self._agreements.items() if size != self.size}:
            return max(rivals, key=rivals.__getitem__)
        return int(table[table["n_components"] != self.size].sort_values("bic")["n_components"].iloc[0])

    def _strength(self, size: int, line: pd.Series) -> str:
        if size != self.size or self.case == "groups or a continuum" or self._evidence.screen.rows.total < 30:
            return "weak"
        if size == 1:
            return "strong" if self.gain < -CLEAR_GAIN and self._evidence.screen.rows.total >= 100 else "weak"
        agreement = np.nan_to_num(line["agreement"])
        stability = np.nan_to_num(line["stability"], nan=agreement)
        is_apart, is_sole = size == self.n_apart, size == self.best.size < max(self._evidence.votes)
        if self.gain > 5 * CLEAR_GAIN and stability >= 0.85 and (is_apart or (is_sole and agreement >= 0.8)):
            return "strong"
        return "moderate" if stability >= 0.7 and (is_apart or agreement >= 0.65) else "weak"

    def _reasons(self, size: int, line: pd.Series) -> list[str]:
        best, gain = self.best, f"{abs(self.gain):,.0f}"
        standing = f"{gain} behind in BIC" if self.gain < 0 else f"only {gain} ahead in BIC"
        opening = {
            "nothing to compare": "No model with more than one class was tried or could be fitted.",
            "too few rows": "No model with several classes had enough rows in each to call it a group.",
            "one group": f"One population, skewed or correlated if need be, will do. The best mixture is {standing}.",
            "a continuum": "The simpler models do vote for groups, but hidden traits that vary by degrees "
            f"explain the table better. Against that, the best mixture is {standing}.",
            "an odd shape": f"{best.size} classes fit better than one, by {gain} in BIC, but they overlap heavily and "
            "no gap parts them. They seem to tile one odd-shaped cloud.",
            "groups or a continuum": "Groups fit better than one bell-shaped or correlated population. But one hidden "
            f"trait that varies by degrees explains the table too: against that, the best mixture is {standing}.",
            "groups": f"Groups fit better than the best single population, by {gain} in BIC; 10 is decisive.",
        }
        reasons = [opening[self.case]]
        if self.has_groups and best.size != self.size:
            reasons.append(
                f"The best-fitting mixture has {best.size} classes, but the models agree less on those, so the "
                "extra ones probably soak up skew or ties."
            )
        elif self.has_groups and best.size == max(self._evidence.votes) < len(self._evidence.screen.rows):
            reasons.append(f"BIC still improves at K = {best.size}, the largest tried, so there may be finer groups.")
        if self.has_groups and self.n_apart > 1:
            reasons.append(f"Clear gaps in the continuous columns cut the rows into {self.n_apart} parts.")
        elif self.has_groups and best.model.schema.continuous:
            reasons.append("No gap between the groups could be shown on the continuous columns alone.")
        if size > 1 and not np.isnan(line["agreement"]):
            reasons.append(
                f"{len(self._evidence.votes[size].candidates)} different models were fitted with this K. Their "
                f"agreement on who belongs where is {line['agreement']:.2f}, where 0 is chance and 1 is perfect."
            )
        if size > 1 and not np.isnan(line["stability"]):
            reasons.append(f"Refitted to resampled rows, a model agrees with itself at {line['stability']:.2f}.")
        return reasons
