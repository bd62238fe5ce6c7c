"""A short rule for each class, from a shallow decision tree."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.tree import DecisionTreeClassifier

from mixcore.analysis.classified import ClassifiedTable, classified
from mixcore.analysis.words import class_sentences, suggested_names
from mixcore.parsing.dates import date_text, holds_dates
from mixcore.parsing.kinds import CATEGORICAL_KINDS
from mixcore.parsing.levels import ordered_codes
from mixcore.utils.arrays import Bools, Floats, shown_rows
from mixcore.utils.text import is_year, level_text

_MOST_ROWS, _MOST_COLUMNS, _MOST_LEVELS = 4000, 30, 12
_DEPTH = 3
_PRICE = 0.015  # in F1, of one more condition


@dataclass(frozen=True, eq=False)
class _Feature:
    """A number, a rating's rank, or whether a row has one level."""

    name: Hashable
    values: Floats
    ranked: list[str] | None = None
    level: str | None = None
    other_level: str | None = None  # if there is just one
    is_date: bool = False
    is_adjusted: bool = False

    def words(self, title: str, low: float, high: float) -> str:
        """The condition low < value ≤ high, in words."""
        if self.level is not None:
            if low > -np.inf:
                return f"{title} is {self.level}"
            return f"{title} is {self.other_level}" if self.other_level else f"{title} is not {self.level}"
        if self.ranked is not None:
            first, last = int(max(low, -1) + 1), int(min(high, len(self.ranked) - 1))
            if first == last:
                return f"{title} is {self.ranked[first]}"
            if np.isfinite([low, high]).all():
                return f"{title} is from {self.ranked[first]} to {self.ranked[last]}"
            return f"{title} is {self.ranked[first]} or above" if first else f"{title} is {self.ranked[last]} or below"
        sides = ("after", "on or before") if self.is_date else ("over", "at most")
        ends = [f"{side} {self._text(end)}" for side, end in zip(sides, (low, high), strict=True) if np.isfinite(end)]
        condition = f"{title} {' but '.join(ends)}"
        return f"adjusted {condition}" if self.is_adjusted else condition

    def _text(self, cut: float) -> str:
        if self.is_date:
            return date_text(cut)
        return f"{cut:.15g}" if is_year(cut, float(np.nanstd(self.values))) else f"{cut:,.15g}"


Rule = dict[int, tuple[float, float]]  # by feature: low < value ≤ high, which a missing cell never is


def class_rules(model: Any, X: Any = None, *, sample_weight: Any = None) -> pd.DataFrame:
    """For each class, a suggested name, a description, and a short rule that picks out its rows.

    Two decision trees of depth 3 are grown for the class against the rest, with and without balancing the two. Each
    path from a root is a rule, and the one with the highest

        F1 − 0.015·(the number of its conditions)

    is taken, with its cuts rounded. A large class that no path picks out better than "any row" gets "any row except
    where", with the rule of the other rows. A missing cell meets no condition. The trees see up to 4,000 rows, each in
    its most probable class, and the 30 most telling columns.

    Parameters
    ----------
    model : Result or fitted estimator
        A `Result` brings its own table and weights. Give any further argument by name.
    X : DataFrame or array-like of shape (n_rows, n_columns)
        With an estimator: a table that holds the fitted columns.
    sample_weight : array-like of shape (n_rows,) or SurveyWeights, optional
        With an estimator: the rows' weights, as in `fit`.

    Returns
    -------
    rules : DataFrame
        A line for each `class`, with its `name`, `description` and `rule`. The rest is of that rule as it is printed,
        on all the rows of the table: `accuracy` is the share that it puts rightly in or out, `precision` the share of
        those it picks that are in the class, and `recall` the share of the class that it picks. The rule was chosen on
        these rows, so with few rows and many columns it will do worse on new ones.
    """
    result = classified(model, X, sample_weight)
    weights, counted = result.weights, np.flatnonzero(result.weights)
    index = counted[shown_rows(len(counted), _MOST_ROWS)]
    features, lines = _without_repeats(_features(result)), []
    values = np.column_stack([feature.values for feature in features])
    for label in range(result.size):
        is_member = result.labels == label
        rule = _best_rule(values[index], is_member[index], weights[index])
        is_exception = not rule and not is_member.all()
        if is_exception:
            rule = _best_rule(values[index], ~is_member[index], weights[index])
        limits = [(features[position], ends) for position, ends in rule.items()]
        conditions = [feature.words(result.titles.phrase(feature.name), *ends) for feature, ends in limits]
        words, is_picked = " and ".join(conditions) or "any row", _meets(values, rule)
        if is_exception and rule:
            words, is_picked = f"any row except where {words}", ~is_picked
        accuracy, hits = weights @ (is_picked == is_member) / weights.sum(), weights @ (is_picked & is_member)
        precision, recall = hits / (weights @ is_picked or np.nan), hits / (weights @ is_member or np.nan)
        lines.append((label, words, accuracy, precision, recall))
    table = pd.DataFrame(lines, columns=["class", "rule", "accuracy", "precision", "recall"])
    table.insert(1, "name", suggested_names(result.summary_profiles, result.size, result.titles))
    table.insert(2, "description", class_sentences(result.summary_profiles, result.size, result.titles))
    return table


def _features(result: ClassifiedTable) -> Iterator[_Feature]:
    """What a rule may test.

    A number is adjusted, as in the profiles. A level stays the answer that was given.
    """
    table, adjustment = result.described, result.adjustment
    for name in result.ranking.index[:_MOST_COLUMNS]:
        if result.kinds[name] not in CATEGORICAL_KINDS:
            values = adjustment.numbers(table[name])
            yield _Feature(name, values, is_date=holds_dates(table[name]), is_adjusted=bool(adjustment.names))
            continue
        codes, levels = ordered_codes(table[name])
        names, gaps = [*map(level_text, levels)], np.where(codes < 0, np.nan, 0.0)
        if len(levels) == 2:
            yield _Feature(name, gaps + codes, level=names[1], other_level=names[0])
        elif result.kinds[name] == "ordinal" or not levels:
            yield _Feature(name, gaps + codes, ranked=names)
        else:
            for code in np.argsort(-np.bincount(codes + 1)[1:], kind="stable")[:_MOST_LEVELS]:
                yield _Feature(name, (codes == code) + gaps, level=names[code])


def _without_repeats(features: Iterable[_Feature]) -> list[_Feature]:
    """Of levels that the same rows have, such as "No" and "No internet service", the one with the shortest name."""
    kept: dict[bytes, _Feature] = {}
    for feature in features:
        key = feature.values.tobytes()
        kept[key] = min(kept.get(key, feature), feature, key=lambda own: len(own.level or ""))
    return list(kept.values())


def _meets(values: Floats, rule: Rule) -> Bools:
    meets = np.ones(len(values), bool)
    for feature, (low, high) in rule.items():
        meets &= (low < values[:, feature]) & (values[:, feature] <= high)
    return meets


def _best_rule(values: Floats, is_member: Bools, weights: Floats) -> Rule:
    """Of the paths through two trees for this class against the rest, the one with the best F1 for its length."""
    ranks = pd.DataFrame(values).rank(method="dense").to_numpy()  # the tree works in single precision
    trees = [
        DecisionTreeClassifier(max_depth=_DEPTH, class_weight=balance, random_state=0).fit(ranks, is_member, weights)
        for balance in (None, "balanced")
    ]

    def paths(tree: Any, node: int, rule: Rule) -> Iterator[Rule]:
        yield rule
        feature, rank = tree.feature[node], tree.threshold[node]
        if tree.children_left[node] < 0:
            return
        below, above = (values[side, feature] for side in (ranks[:, feature] <= rank, ranks[:, feature] > rank))
        if not len(above):  # it only sets the missing cells apart
            yield from paths(tree, tree.children_left[node], rule)
            return
        cut, (low, high) = _round_cut(below, above), rule.get(feature, (-np.inf, np.inf))
        yield from paths(tree, tree.children_left[node], rule | {feature: (low, min(high, cut))})
        yield from paths(tree, tree.children_right[node], rule | {feature: (max(low, cut), high)})

    def worth(rule: Rule) -> float:
        is_picked = _meets(values, rule)
        sizes = weights @ is_picked + weights @ is_member
        return float(2 * weights @ (is_picked & is_member) / (sizes + 1e-300) - _PRICE * len(rule))

    return max((rule for tree in trees for rule in paths(tree.tree_, 0, {})), key=worth)


def _round_cut(below: Floats, above: Floats) -> float:
    """The roundest number that moves at most one row in 200 to the other side."""
    middle, n_spared = below.max() / 2 + above.min() / 2, (len(below) + len(above)) // 200
    for digits in range(1, 16):
        for cut in (float(f"{point:.{digits}g}") for point in (below.max(), middle)):
            if (below > cut).sum() + (above <= cut).sum() <= n_spared and (above > cut).any() and (below <= cut).any():
                return cut
    return float(below.max())
