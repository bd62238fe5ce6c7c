"""All that is said about a run beyond its labels, for the Clusters page, the report and the workbook alike."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mixcore.analysis import dependence, fewest, fit, known, three_step
from mixcore.analysis.outside import outside_kinds, outside_profiles
from mixcore.analysis.profiles import Profile
from mixcore.base.inputs import roles_of
from mixcore.data.known import MISSING_TERM
from mixcore.models.auto.verdict import Verdict
from mixcore.models.em.base import has_odds
from mixcore.parsing.cells import to_numbers
from mixcore.parsing.dates import holds_dates
from mixcore.results.run import FIT_TABLE, Run
from mixcore.utils.caching import cached_property
from mixcore.utils.errors import InputError
from mixcore.utils.text import level_text, p_value_text

AGREEMENT = 0.9
COUNTING_NOTE = (
    "A class's rows and share count each row in its most probable class. Its means and shares of levels weigh every "
    "row by its probability of that class, as in the download, so they differ from plain averages by class, and "
    "more so if they are adjusted. Any weight column counts in both, but for the number of rows."
)
PAIRS_NOTE = "The p-value that two classes are alike, with Holm's correction within each column."
COMPARISON_NOTE = (
    "Each model is tested against the one above. With other sizes, the groups have the same classes in other shares. "
    "With other profiles, each group has classes of its own. For BIC, lower is better. Each p is calibrated on tables "
    "drawn from the simpler model, so it differs from that of χ²."
)
COVARIATE_NOTE = "Odds ratios with 95% intervals, from the covariates inside the fit, with the others held equal."
_MOST_PAIRED = 30
_FIT_COLUMNS = {
    "log_likelihood": ("log-likelihood", "{:,.1f}"),
    "n_parameters": ("parameters", "{:,.0f}"),
    "aic": ("AIC", "{:,.1f}"),
    "bic": ("BIC", "{:,.1f}"),
    "sabic": ("SABIC", "{:,.1f}"),
    "entropy": ("entropy", "{:.2f}"),
    "smallest_class": ("smallest class", "{:.1%}"),
    "g2": ("G²", "{:,.1f}"),
    "chi2": ("χ²", "{:,.1f}"),
    "df": ("df", "{:,.0f}"),
    "p_value": ("bootstrap p", "{:.3f}"),
}
_EVIDENCE_COLUMNS = {
    "n_groups": ("groups", "{:.0f}"),
    "gain": ("gain in BIC", "{:,.0f}"),
    "fit": ("fit", "{:.2f}"),
    "silhouette": ("silhouette", "{:.2f}"),
    "separation": ("separation", "{:.1f}"),
    "agreement": ("agreement", "{:.2f}"),
    "score": ("score", "{:.2f}"),
    "least_stability": ("least stable class", "{:.2f}"),
    "came_up": ("came up", "{:.0%}"),
}
_EVIDENCE_NOTE = (
    "One kind of model at each K. The gain is over the best single class, and the fit is the gain in ICL as a share of "
    "the largest. Separation is in standard deviations, and agreement is with other starts, from 0 to 1. The score is "
    "fit + silhouette + (separation up to 5 + agreement) / 3. On a few items BIC alone chooses. Repeats of the "
    "search add the stability of the least stable class, from 0 to 1, and how often each K came up."
)


@dataclass(frozen=True, eq=False)
class Outsiders:
    """The classes against the columns that were set aside for profiling."""

    outcomes: pd.DataFrame | None
    pairs: list[tuple[Hashable, int, int, float]]  # a column, two classes, and the p-value that they are alike
    profiles: list[Profile]
    predictors: pd.DataFrame | None
    notes: list[str]  # on what could not be done, or only in part


@dataclass(frozen=True, eq=False)
class Finding:
    """Each part is computed when it is first asked for."""

    run: Run

    def rule_texts(self) -> list[tuple[str, str]]:
        """Each class's rule, and how well it does."""
        return [
            (
                line["rule"],
                f"On new rows it finds {line['recall']:.0%} of the class, and {line['precision']:.0%} of those that "
                "it picks belong."
                if np.isfinite(line["recall"] + line["precision"])
                else "The class has too few rows to test it.",
            )
            for line in self.run.rules.to_dict("records")
        ]

    @cached_property
    def fewest(self) -> str:
        if not len(shares := fewest.fewest_columns(self.run.found, AGREEMENT)):
            return ""
        names = ", ".join(map(self.run.dataset.titles.phrase, shares.index[:30])) + ", …" * (len(shares) > 30)
        how_many = f"{len(shares)} of the {len(self.run.found.leading_columns)} columns"
        return f"With only {how_many}, {shares.iloc[-1]:.0%} of the rows keep their class: {names}."

    @cached_property
    def residuals(self) -> pd.DataFrame:
        """Among the columns that part the classes most, in the table's order."""
        found = self.run.found
        places = {name: place for place, name in enumerate(found.kinds)}
        leading = [column.name for column in found.leading_columns[:_MOST_PAIRED]]
        return dependence.bivariate_residuals(found, sorted(leading, key=lambda name: places.get(name, len(places))))

    @cached_property
    def dependent_pairs(self) -> list[tuple[Hashable, Hashable, float]]:
        """Those beyond chance, allowing for how many pairs there are."""
        return dependence.dependent_pairs(self.residuals)

    def residual_text(self) -> str:
        n_pairs, short = len(self.residuals) * (len(self.residuals) - 1) // 2, self.run.dataset.titles.phrase
        if not self.dependent_pairs:
            return f"None of the {n_pairs:,} pairs of columns depends more than the model allows, beyond chance."
        worst = "; ".join(f"{short(a)} with {short(b)} ({value:.1f})" for a, b, value in self.dependent_pairs[:3])
        how_many = f"{len(self.dependent_pairs):,} of the {n_pairs:,} pairs of columns"
        return f"In {how_many}, the two depend more than the model allows: {worst}."

    def fit_table(self) -> pd.DataFrame:
        if FIT_TABLE not in self.run.studies:
            self.run.studies.setdefault(FIT_TABLE, fit.fit_table(self.run.found))  # a fuller one may arrive meanwhile
        return self.run.studies[FIT_TABLE]

    def fit_note(self, table: pd.DataFrame) -> str:
        size, best, notes = self.run.model.n_components_, table["bic"].idxmin(), []
        if best != size:
            gain = table.loc[size, "bic"] - table.loc[best, "bic"]
            notes.append(f"BIC is lowest at K = {best}, by {gain:,.0f} against K = {size}.")
            if self.run.verdict:
                notes.append("BIC rewards any class that mends a shape. The verdict also asks for distinct classes.")
        elif len(table) > 1:
            notes.append(f"BIC is lowest at K = {size}, the result's.")
        if (whole := self.run.model.solution_.model).unmerged is not whole:
            notes.append(f"The result's likelihood is that of its {len(whole.unmerged.weights)} components.")
        if "n_starts" in table:
            notes.append("Every line has the result's distributions and covariance model, and is fitted to all rows.")
            if not table.attrs["has_result"]:
                notes.append(f"The line for K = {size} is another fit than the result, which fewer classes beat.")
            elif excess := table.attrs["excess"]:
                notes.append(f"At K = {size} the best start's log-likelihood is {excess:,.1f} above the result's.")
        if "p_value" in table:
            notes.append("The bootstrap test is of one class fewer, and stops at the first p over 0.05.")
        notes.append("Lower is better for AIC, BIC and SABIC, which is BIC adjusted for the sample's size.")
        notes.append("Entropy runs from 0 to 1, and above 0.8 rows are assigned with little doubt.")
        if table["g2"].notna().any() and table["chi2"].isna().all():
            notes.append(f"χ² is left out, since there are under {fit.ROWS_PER_PATTERN} rows to a possible pattern.")
        return " ".join(notes)

    def classification(self) -> pd.DataFrame:
        names = self.run.class_names
        table = fit.classification_table(self.run.found).set_axis(names, axis=1)
        return table.set_axis([f"Assigned to {name}" for name in names]).map(lambda share: _cell("{:.2f}", share))

    @cached_property
    def outsiders(self) -> Outsiders:
        dataset, found = self.run.dataset, self.run.found
        kinds, lines, notes = outside_kinds(found.table, dataset.profile_columns, dataset.profile_kinds), [], []
        for name, kind in list(kinds.items()):
            try:
                lines.append(three_step.outcomes(found, {name: kind}))
                notes += lines[-1].attrs["warnings"]
            except InputError as error:
                notes.append(str(error))
                del kinds[name]
        if not lines:
            return Outsiders(None, [], [], None, list(dict.fromkeys(notes)))
        outcomes, predictors = pd.concat(lines, ignore_index=True), None
        try:
            if predicting := {name: kind for name, kind in kinds.items() if name in dataset.predictors}:
                predictors = three_step.predictors(found, predicting, self.run.notes.reference, dataset.shown_levels)
                notes += predictors.attrs["warnings"]
        except InputError as error:
            notes.append(str(error))
        profiles = [one.showing(dataset.shown_levels.get(one.name)) for one in outside_profiles(found, outcomes)]
        pairs = [pair for column in lines for pair in column.attrs["pairs"]]
        return Outsiders(outcomes, pairs, profiles, predictors, list(dict.fromkeys(notes)))

    @property
    def _has_odds(self) -> bool:
        """Whether the shares follow covariates. One class has none, nor has a fit that was stopped before them."""
        model: Any = self.run.model
        return bool(model.solution_.model.schema.covariates) and model.n_components_ > 1 and has_odds(model)

    @cached_property
    def covariate_effects(self) -> pd.DataFrame | None:
        """None unless the classes have odds of their own, which merged ones have not."""
        model = self.run.model.solution_.model
        if not self._has_odds or model.unmerged is not model:
            return None
        return known.covariate_effects(self.run.found, self.run.notes.reference)

    def covariate_shares(self) -> dict[str, pd.DataFrame]:
        """By each covariate's title."""
        model, short = self.run.model, self.run.dataset.titles.short
        return {short(name): known.shares_along(model, name) for name in roles_of(model).covariates if self._has_odds}

    def pair_tests(self) -> pd.DataFrame:
        """A line for each two classes, and a column of p-values for each profile column."""
        names, short, columns = self.run.class_names, self.run.dataset.titles.short, dict[str, dict[str, str]]()
        for name, one, other, p_value in self.outsiders.pairs:
            columns.setdefault(short(name), {})[f"{names[one]} and {names[other]}"] = p_value_text(p_value)
        return pd.DataFrame(columns).fillna("–")

    def outcome_tests(self) -> pd.DataFrame:
        outcomes: Any = self.outsiders.outcomes
        dataset, tests = self.run.dataset, outcomes.drop_duplicates("column")
        return pd.DataFrame(
            {
                "column": [*map(dataset.titles.short, tests["column"])],
                "rows with a value": [f"{dataset.table[name].count():,}" for name in tests["column"]],
                "p, that the classes are alike": [*map(p_value_text, tests["p_value"])],
            }
        )

    def odds(self, lines: Any) -> pd.DataFrame:
        """Odds ratios with their 95% intervals, against the reference class. A number's are for a round step."""
        dataset, names, rows = self.run.dataset, self.run.class_names, []
        terms = lines.iloc[len(names) - 1 :]
        for start in range(0, len(terms), len(names) - 1):
            column_terms = terms.iloc[start : start + len(names) - 1]
            (name, level), step = column_terms.iloc[0][["column", "level"]], 1.0
            if level == MISSING_TERM:
                what = "missing, against the average"
            elif name in lines.attrs["references"]:
                what = f"{level_text(level)} against {level_text(lines.attrs['references'][name])}"
            else:
                step = 10 ** np.floor(np.log10(2 * np.nanstd(to_numbers(dataset.table[name]))))
                what = f"{step:,.12g} {'year(s) later' if holds_dates(dataset.table[name]) else 'more'}"
            ends = column_terms["estimate"].to_numpy() + np.outer([0, -1.96, 1.96], column_terms["standard_error"])
            cells = [
                ("{} ({} to {})" if np.isfinite(ratios).all() else "{}").format(*map(_ratio, ratios))
                for ratios in np.exp((step * ends).clip(-20, 20)).T
            ]
            rows.append([f"{dataset.titles.short(name)}: {what}", *cells, p_value_text(lines.attrs["tests"][name])])
        reference = names.pop(self.run.notes.reference)
        return pd.DataFrame(rows, columns=[f"odds against {reference}", *names, "p, for the column"])


def printed_fit(table: pd.DataFrame, size: int) -> pd.DataFrame:
    """A fit table as text, with the result's K marked. Statistics that do not apply are left out."""
    columns = {"K": [f"{other} ◀" if other == size else str(other) for other in table.index]}
    for name, (title, style) in _FIT_COLUMNS.items():
        if name in table and table["chi2" if name in ("g2", "df") else name].notna().any():
            columns[title] = [_cell(style, value) for value in table[name]]
    if "n_starts" in table:
        columns["best start repeated"] = [f"{line.n_repeated} of {line.n_starts}" for line in table.itertuples()]
    return pd.DataFrame(columns)


def printed_comparison(table: pd.DataFrame) -> pd.DataFrame:
    """The nested models of `same_classes` as text."""
    styles = _FIT_COLUMNS | {"statistic": ("likelihood ratio", "{:,.1f}")}
    columns = {styles[name][0]: [_cell(styles[name][1], value) for value in table[name]] for name in table.columns[:-1]}
    return pd.DataFrame({"model": table.index, **columns, "p": [*map(p_value_text, table["p_value"])]})


def printed_evidence(verdict: Verdict) -> pd.DataFrame:
    """The numbers from which a verdict's sentences are computed, as text."""
    table = verdict.evidence
    columns = {"K": [f"{line.n_components}{' ◀' * line.selected}" for line in table.itertuples()]}
    for name, (title, style) in _EVIDENCE_COLUMNS.items():
        if name in table and table[name].notna().any():
            columns[title] = [_cell(style, value) for value in table[name]]
    return pd.DataFrame(columns)


def evidence_note(model: Any) -> str:
    """The caption of `printed_evidence`."""
    return model.rule_note_ or _EVIDENCE_NOTE


def _cell(style: str, value: float) -> str:
    return "–" if np.isnan(value) else f"{value:.2g}" if abs(value) >= 1e9 else style.format(value).replace("-", "−")


def _ratio(value: float) -> str:
    return "<0.01" if value < 0.005 else ">999" if value > 999 else f"{value:.2f}" if value < 10 else f"{value:.0f}"
