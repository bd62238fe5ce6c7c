"""A result's tables and notes as they are printed, in the app and in the report alike."""

from typing import Any

import numpy as np
import pandas as pd

from mixcore.analysis import fit
from mixcore.analysis.items import Items
from mixcore.data.known import MISSING_TERM
from mixcore.models.auto.verdict import Verdict
from mixcore.models.options import STANDARD
from mixcore.parsing.cells import to_numbers
from mixcore.parsing.dates import holds_dates
from mixcore.results.result import Result
from mixcore.utils.arrays import Floats
from mixcore.utils.text import level_text, p_value_text

COUNTING_NOTE = (
    "A class's rows and share count each row in its most probable class. Its means and shares of levels weigh every "
    "row by its probability of that class, as in the download, so they differ from plain averages by class, and "
    "more so if they are adjusted. Any weight column counts in both, but for the number of rows."
)
PAIRS_NOTE = "The p-value that two classes are alike, with Holm's correction within each column."
COMPARISON_NOTE = (
    "Each model is tested against the one above. With other sizes, the levels have the same classes in other shares. "
    "With other profiles, each level has classes of its own. For BIC, lower is better. Each p is calibrated on tables "
    "drawn from the simpler model, so it differs from that of χ²."
)
ANSWERS_NOTE = "The probability of each answer in each class, from 0 to 1, with a 95% interval."
COVARIATE_NOTE = "Odds ratios with 95% intervals, from the covariates inside the fit, with the others held equal."
_MOST_FREEDOMS = 10_000  # with more, nearly every row has a pattern of its own, and G² says nothing
_FIT_COLUMNS = {
    "log_likelihood": ("log-likelihood", "{:,.2f}"),
    "n_parameters": ("parameters", "{:,.0f}"),
    "aic": ("AIC", "{:,.1f}"),
    "bic": ("BIC", "{:,.1f}"),
    "sabic": ("SABIC", "{:,.1f}"),
    "icl": ("ICL", "{:,.1f}"),
    "entropy": ("entropy", "{:.2f}"),
    "smallest_class": ("smallest class", "{:.1%}"),
    "chi2": ("χ²", "{:,.1f}"),
    "g2": ("G²", "{:,.1f}"),
    "df": ("df", "{:,.0f}"),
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
    "came_up": ("found in repeats", "{:.0%}"),
}
_EVIDENCE_NOTE = (
    "One kind of model at each K. The gain is over the best single class, and the fit is the gain in ICL as a share of "
    "the largest. Separation is in standard deviations, and agreement is with other starts, from 0 to 1. The score is "
    "fit + silhouette + (separation up to 5 + agreement) / 3. On a few items BIC alone chooses. Repeats of the "
    "search add the stability of the least stable class, from 0 to 1, and how often each K was found."
)


def rule_texts(result: Result) -> list[tuple[str, str]]:
    """Each class's rule, and how well it does."""
    return [
        (
            line["rule"],
            f"In this table it finds {line['recall']:.0%} of the class, and {line['precision']:.0%} of those that "
            "it picks belong."
            if np.isfinite(line["recall"] + line["precision"])
            else "No row has this class as its most probable.",
        )
        for line in result.rules.to_dict("records")
    ]


def fewest_text(result: Result) -> str:
    """A sentence on the shortest typing tool that is enough."""
    if not (tools := result.short_typing_tools):
        return ""
    tool, n_columns = tools[-1], len(result.kinds) + len(result.schema.known_columns)
    how_many = "every column" if len(tools) == n_columns else f"only {len(tools)} of the {n_columns:,} columns"
    names = ", ".join(map(result.titles.phrase, tool.columns))
    return f"With {how_many}, a typing tool gives {tool.accuracy:.0%} of new rows their class: {names}."


def residual_text(result: Result) -> str:
    """A sentence on the bivariate residuals, which names the three worst pairs."""
    n_pairs, short = len(result.residuals) * (len(result.residuals) - 1) // 2, result.titles.phrase
    if not result.dependent_pairs:
        return f"None of the {n_pairs:,} pairs of columns depends more than the model allows, beyond chance."
    worst = "; ".join(f"{short(a)} with {short(b)} ({value:.1f})" for a, b, value in result.dependent_pairs[:3])
    how_many = f"{len(result.dependent_pairs):,} of the {n_pairs:,} pairs of columns"
    return f"In {how_many}, the two depend more than the model allows: {worst}."


def fit_note(result: Result, table: pd.DataFrame) -> str:
    """The caption of `printed_fit`."""
    notes = [*_on_choice(result, table), *table.attrs.get("notes", ())]
    if "p_value" in table:
        notes.append("The bootstrap test is of one class fewer, and stops at the first p over 0.05.")
    notes.append("Lower is better for AIC, BIC, SABIC (BIC adjusted for the sample's size) and ICL.")
    if not result.are_frequencies:
        notes.append(
            "They take the effective sample size for n, and charge more for a class of unevenly weighted rows."
        )
    notes.append("Entropy runs from 0 to 1, and above 0.8 rows are assigned with little doubt.")
    if "g2_p_value" in table and table["g2_p_value"].notna().any():
        notes.append("G² compares the counts of the patterns of answers with the model's. A small p means a poor fit.")
    elif _shows_g2(table) and table["chi2"].isna().all():
        notes.append(f"G² has no p-value, since there are under {fit.ROWS_PER_PATTERN} rows to a possible pattern.")
    elif _shows_g2(table):
        notes.append("G² has a p-value only for a fit by EM, with no missing answer and no survey weights.")
    return " ".join(notes)


def _on_choice(result: Result, table: pd.DataFrame) -> list[str]:
    """How the result stands to the lines of a fit table."""
    size, best, notes = result.size, table["bic"].idxmin(), []
    if size not in table.index:
        return [f"Of these, BIC is lowest at K = {best}. The result has K = {size}."]
    if best != size:
        gain = table.loc[size, "bic"] - table.loc[best, "bic"]
        notes.append(f"BIC is lowest at K = {best}, by {gain:,.0f} against K = {size}.")
        if result.verdict and result.model.family != STANDARD and size == result.verdict.sizes[0]:
            notes.append("BIC rewards any class that mends a shape. The verdict also asks for distinct classes.")
    elif len(table) > 1:
        notes.append(f"BIC is lowest at K = {size}, the result's.")
    if (whole := result.model.solution_.model).unmerged is not whole:
        notes.append(f"The result's likelihood is that of its {len(whole.unmerged.weights)} components.")
    if not table.attrs.get("is_refitted", "n_starts" in table):
        return [*notes, "The lines are the search's own fits."] if len(table) > 1 else notes
    if not table["n_starts"].any():
        return [*notes, "Each line is a fit of its own with the result's settings, so no starts are counted."]
    notes.append("Every line has the result's distributions and covariance model, and is fitted to all rows.")
    if not table.attrs["has_result"]:
        notes.append(f"The line for K = {size} is another fit than the result, which fewer classes beat.")
    elif excess := table.attrs["excess"]:
        notes.append(f"At K = {size} the best start's log-likelihood is {excess:,.2f} above the result's.")
    return notes


def _shows_g2(table: pd.DataFrame) -> bool:
    return bool((table["df"] < _MOST_FREEDOMS).any())


def printed_items(result: Result, items: Items) -> pd.DataFrame:
    """Each class's share, and then its probability of every answer, with standard errors in brackets."""

    def cells(values: Floats, errors: Floats) -> list[str]:
        errors = np.where((values < 5e-4) | (values > 1 - 5e-4), np.nan, errors)
        pairs = zip(values, errors, strict=True)
        return [_cell("{:.3f}", value) + ("" if np.isnan(error) else f" ({error:.3f})") for value, error in pairs]

    places, lines = {name: place for place, name in enumerate(result.kinds)}, []
    for profile in sorted(items.profiles, key=lambda profile: places[profile.name]):
        title = result.titles.short(profile.name)
        lines += [[title, measure.level, *cells(measure.values, measure.errors)] for measure in profile.measures]
    headings = [f"{name} " if name in ("item", "answer") else name for name in result.class_names]  # no two alike
    shares = ["class share", "", *cells(items.shares, items.share_errors)]
    return pd.DataFrame([shares, *lines], columns=["item", "answer", *headings])


def items_note(items: Items) -> str:
    """The caption of `printed_items`."""
    n_others = len(items.profiles) - len(items.informed)
    errors = "They allow for the doubt about each row's class, as poLCA's do."
    if n_others:
        which = f"For {n_others:,} of the items they" if items.informed else "They"
        errors = f"{which} take the classes as given, so they are too small where many rows are in doubt."
    return (
        f"The probability of each answer in each class, with standard errors. {errors} At 0 or 1 an error says "
        "nothing. The shares are the model's, in which a row counts towards every class by its probability."
    )


def printed_classification(result: Result) -> pd.DataFrame:
    names = result.class_names
    table = fit.classification_table(result).set_axis(names, axis=1)
    return table.set_axis([f"Assigned to {name}" for name in names]).map(lambda share: _cell("{:.2f}", share))


def pair_tests(result: Result) -> pd.DataFrame:
    """A line for each two classes, and a column of p-values for each profile column."""
    names, short, columns = result.class_names, result.titles.short, dict[str, dict[str, str]]()
    for name, one, other, p_value in result.outsiders.pairs:
        columns.setdefault(short(name), {})[f"{names[one]} and {names[other]}"] = p_value_text(p_value)
    return pd.DataFrame(columns).fillna("–")


def outcome_tests(result: Result) -> pd.DataFrame:
    outcomes: Any = result.outsiders.outcomes
    dataset, tests = result.dataset, outcomes.drop_duplicates("column")
    counts = [dataset.cases[dataset.table[name].notna()].sum() for name in tests["column"]]
    return pd.DataFrame(
        {
            "column": [*map(dataset.titles.short, tests["column"])],
            f"{dataset.unit}s with a value": [f"{count:,.0f}" for count in counts],
            "p, that the classes are alike": [*map(p_value_text, tests["p_value"])],
        }
    )


def printed_odds(result: Result, lines: Any) -> pd.DataFrame:
    """Odds ratios with their 95% intervals, against the reference class. A number's are for a round step."""
    dataset, names, rows = result.dataset, result.class_names, []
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
    reference = names.pop(result.notes.reference)
    return pd.DataFrame(rows, columns=[f"odds against {reference}", *names, "p, for the column"])


def printed_fit(table: pd.DataFrame, size: int) -> pd.DataFrame:
    """A fit table as text, with the result's K marked. Statistics that do not apply are left out."""
    columns = {"K": [f"{other} ◀" if other == size else str(other) for other in table.index]}
    if not _shows_g2(table):
        table = table.drop(columns=["g2", "df"])
    columns |= _printed_columns(table, _FIT_COLUMNS)
    for name, title in (("g2_p_value", "p of G²"), ("p_value", "bootstrap p")):
        if name in table and table[name].notna().any():
            columns[title] = [*map(p_value_text, table[name])]
    if "n_starts" in table and table["n_starts"].any():
        counts = zip(table["n_repeated"], table["n_starts"], strict=True)
        columns["best repeated"] = [f"{repeated} of {starts}" if starts else "–" for repeated, starts in counts]
    return pd.DataFrame(columns)


def printed_comparison(table: pd.DataFrame) -> pd.DataFrame:
    """The nested models of `same_classes` as text."""
    styles = _FIT_COLUMNS | {"statistic": ("likelihood ratio", "{:,.1f}")}
    columns = {styles[name][0]: [_cell(styles[name][1], value) for value in table[name]] for name in table.columns[:-1]}
    return pd.DataFrame({"model": table.index, **columns, "p": [*map(p_value_text, table["p_value"])]})


def printed_evidence(verdict: Verdict) -> pd.DataFrame:
    """The numbers from which a verdict's sentences are computed, as text."""
    table = verdict.evidence
    sizes = [f"{line.n_components} ◀" if line.selected else str(line.n_components) for line in table.itertuples()]
    return pd.DataFrame({"K": sizes} | _printed_columns(table, _EVIDENCE_COLUMNS))


def evidence_note(model: Any) -> str:
    """The caption of `printed_evidence`."""
    return model.rule_note_ or _EVIDENCE_NOTE


def _printed_columns(table: pd.DataFrame, styles: dict[str, tuple[str, str]]) -> dict[str, list[str]]:
    """`styles` gives each column's title and format. One that the table lacks, or that is empty, is left out."""
    return {
        title: [_cell(style, value) for value in table[name]]
        for name, (title, style) in styles.items()
        if name in table and table[name].notna().any()
    }


def _cell(style: str, value: float) -> str:
    if np.isnan(value):
        return "–"
    return f"{value:.2g}" if abs(value) >= 1e9 else style.format(value).replace("-", "−")


def _ratio(value: float) -> str:
    if value < 0.005:
        return "<0.01"
    if value > 999:
        return ">999"
    return f"{value:.2f}" if value < 10 else f"{value:.0f}"
