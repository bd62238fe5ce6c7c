"""The doubts whose remedy is a recode. `python -m benchmarks.recodes` measures both errors of each."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from mixcore.io.findings import CHECK, Remark, of_columns
from mixcore.parsing.cells import factorize, is_number_dtype
from mixcore.parsing.frames import as_table
from mixcore.parsing.kinds import resolve_kinds
from mixcore.parsing.words import has_word, values_in
from mixcore.recodes.applying import recodes_of
from mixcore.recodes.base import Recode
from mixcore.recodes.clock import Clock, hours_of, quietest_hour, rows_by_hour
from mixcore.recodes.proposals import (
    MAX_ITEMS,
    N_SAMPLED,
    correlations_of,
    named,
    rating_blocks,
    sampled_scores,
    structure_of,
)
from mixcore.recodes.ranks import MAX_OPTIONS, Ranks, share_with_repeats
from mixcore.recodes.ratings import WithinPerson
from mixcore.utils.arrays import Floats, shown_rows
from mixcore.utils.text import level_text, quoted

_LEAST_ROWS = 100  # with fewer, the correlations of a block say too little
_LEAST_CLEAR = 0.7  # of a block's items. Classes make factors too, but most items then load on several
_STYLE_ITEMS = range(8, 41)  # fewer give no deviation worth dividing by, and the first 40 speak for the rest
_LEAST_STYLE, _LEAST_SPREAD = 0.15, 0.05  # mean correlations. Most questionnaires have a little of both, to no harm
_BEYOND_CHANCE = 20  # rows that would name an option twice, if the columns were independent


def suggest(table: Any, kinds: Any = None) -> list[Remark]:
    """Where the table calls for a recode: response styles, scales, choices in order, and hours cut at midnight.

    Parameters
    ----------
    table : DataFrame
    kinds : dict, optional
        As for an estimator. Only the columns that would be fitted are looked at.

    Returns
    -------
    doubts : list
        Each has its `text`, and in `change["recodes"]` the remedy, for `mixcore.recode`.
    """
    table = as_table(table)
    guesses = resolve_kinds(table.iloc[shown_rows(len(table), N_SAMPLED)], kinds)
    return recode_doubts(table, {name: guess.kind for name, guess in guesses.items()})


def recode_doubts(table: pd.DataFrame, kinds: Mapping[Hashable, str]) -> list[Remark]:
    """As `suggest`, with every column's kind. What a recode made, or a scale describes, raises no further doubt."""
    settled = {name for one in recodes_of(table) for name in (*one.sources, *one.outputs)}
    kinds = {name: "ignore" if name in settled else kind for name, kind in kinds.items()}
    return [*_on_clocks(table, kinds), *_on_choices(table, kinds), *_on_ratings(table, kinds)]


def _doubt(text: str, remedy: str, recodes: Sequence[Recode]) -> Remark:
    sources = [name for one in recodes for name in one.sources]
    return Remark(text, CHECK, str(sources[0]) if len(sources) == 1 else None, remedy, {"recodes": list(recodes)})


def _on_clocks(table: pd.DataFrame, kinds: Mapping[Hashable, str]) -> Iterator[Remark]:
    for name, kind in kinds.items():
        if kind not in ("continuous", "count") or not has_word(name, "clocks") or not is_number_dtype(table[name]):
            continue
        column = table[name]
        is_duration = any(values_in(name, "durations"))
        if is_duration or not (column.min() >= 0 and column.max() <= 24 and column.max() - column.min() < 24):
            continue
        counts, start = rows_by_hour(hours_of(column)), quietest_hour(hours_of(column))
        before, after = counts[-2:].sum(), counts[:2].sum()
        quiet = np.roll(counts, 2 - start)[:4].sum() / 2  # in two hours, likewise
        is_busy = min(before, after) >= max(0.02 * counts.sum(), 2 * quiet + 3 * np.sqrt(quiet + 1))
        if is_busy:
            text = (
                f"Column {quoted(name)} looks like the hour of the day, and {before + after:,} rows lie within two "
                "hours of midnight. A fit takes 23 and 0 for far apart, so it would cut a group there."
            )
            yield _doubt(text, f"Start the day at {start}:00", [Clock(name, start)])


def _on_choices(table: pd.DataFrame, kinds: Mapping[Hashable, str]) -> Iterator[Remark]:
    """Columns side by side with the same options, of which hardly a row names one twice."""
    sample = table.iloc[shown_rows(len(table), N_SAMPLED)]
    for is_nominal, names in groupby(kinds, lambda name: kinds[name] == "nominal"):
        for choices in _with_shared_options(sample, list(names)) if is_nominal else ():
            options = sorted({level_text(level) for name in choices for level in factorize(sample[name])[1]})
            if not 2 <= len(choices) <= len(options) <= MAX_OPTIONS:
                continue
            places = Ranks(tuple(choices), tuple(options)).places(sample, [])
            shares = np.array([np.bincount(line + 1, minlength=len(options) + 1)[1:] for line in places]) / len(sample)
            by_chance = 1 - np.exp(-np.triu(shares @ shares.T, 1).sum())
            never_repeat = by_chance * len(sample) > _BEYOND_CHANCE and share_with_repeats(places) < by_chance / 10
            # Two sides, such as from and to, never agree either.
            are_choices = len(choices) > 2 or all(has_word(name, "choices") for name in choices)
            if never_repeat and are_choices:
                text = (
                    f"{of_columns([*map(str, choices)])} look like choices in order, among {len(options)} options. "
                    "A fit does not see that one person's first choice is another's second."
                )
                yield _doubt(text, "Make a rank for each option", [Ranks(tuple(choices))])


def _with_shared_options(table: pd.DataFrame, names: Sequence[Hashable]) -> Iterator[list[Hashable]]:
    """Runs of columns, each of which has most of its levels in common with the one before."""
    run, previous = list[Hashable](), set[Hashable]()
    for name in names:
        levels = set(factorize(table[name])[1])
        if len(levels & previous) <= len(levels | previous) / 2:
            yield run
            run = []
        run.append(name)
        previous = levels
    yield run


def _on_ratings(table: pd.DataFrame, kinds: Mapping[Hashable, str]) -> Iterator[Remark]:
    scales, n_items = [], 0
    for items in rating_blocks(table, kinds) if len(table) >= _LEAST_ROWS else ():
        style, spread = response_style(sampled_scores(table, items[: _STYLE_ITEMS[-1]]))
        if style >= _LEAST_STYLE and spread >= _LEAST_SPREAD:
            text = (
                f"{of_columns([*map(str, items)])}: some people keep to the middle answers throughout, and others to "
                "the ends. Classes would part them by how strongly they answer, whatever they think."
            )
            yield _doubt(text, "Standardise within each person", [WithinPerson(tuple(items))])
        if len(items) <= MAX_ITEMS:
            structure = structure_of(table, items)
            if len(structure.scales) > 1 and structure.clear_share >= _LEAST_CLEAR:
                scales += structure.scales
                n_items += len(items)
    if scales:
        alphas, n_used = [scale.alpha for scale in scales], sum(len(scale.items) for scale in scales)
        text = (
            f"{n_used} of the {n_items} ratings form {len(scales)} scales, with reliabilities (α) from "
            f"{min(alphas):.2f} to {max(alphas):.2f}. Classes are easier to read by scales than by single items."
        )
        yield _doubt(text, "Make the scales", named(scales, table))


def response_style(values: Floats) -> tuple[float, float]:
    """Two signs that people differ in how strongly they answer, as mean correlations between the items.

    Returns
    -------
    style : float
        Of the answers' distances from the middle, less what normal traits with the same correlations would give.
    spread : float
        Of the sizes of the residuals, once each answer is regressed on the others. A class that sits in the middle
        raises the first, but not this: under a style, the noise grows with the answers.
    """
    n_items = values.shape[1]
    if n_items < _STYLE_ITEMS[0] or np.nanmax(values) - np.nanmin(values) < 3:
        return 0.0, 0.0
    correlations, is_seen = correlations_of(values), ~np.isnan(values)
    variances, axes = np.linalg.eigh(correlations)
    variances = variances.clip(0.01)
    traits = np.random.default_rng(0).standard_normal((N_SAMPLED, n_items)) @ (axes * np.sqrt(variances)).T
    simulated = np.full_like(traits, np.nan)
    for item in np.flatnonzero(is_seen.any(axis=0)):
        answers = np.sort(values[is_seen[:, item], item])
        simulated[traits[:, item].argsort(), item] = answers[np.arange(N_SAMPLED) * len(answers) // N_SAMPLED]
    middle = (np.nanmax(values) + np.nanmin(values)) / 2
    style = _mean_correlation(np.abs(values - middle)) - _mean_correlation(np.abs(simulated - middle))

    centred = np.nan_to_num(values - np.nansum(values, axis=0) / is_seen.sum(axis=0).clip(1))
    residuals = centred / centred.std(axis=0).clip(1e-9) @ (axes / variances) @ axes.T
    return style, _mean_correlation(np.where(is_seen, np.abs(residuals), np.nan))


def _mean_correlation(values: Floats) -> float:
    return float(correlations_of(values)[np.triu_indices(values.shape[1], 1)].mean())
