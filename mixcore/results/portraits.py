"""The classes of any model in words and examples: which columns part them, what marks each, and telling rows."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from mixcore.analysis.profiles import NumericProfile, Profile
from mixcore.data.cells import factorize, to_numbers
from mixcore.data.kinds import CATEGORICAL_KINDS
from mixcore.data.weights import as_weights
from mixcore.distributions.outliers import expected_log_densities
from mixcore.results.export import prefixed
from mixcore.results.run import Run
from mixcore.results.titles import Titles
from mixcore.utils.arrays import Floats, Ints, shared_information, sum_by

_LEAST_CONTRAST, _N_TRAITS = 0.3, 3

SURE = 0.9  # a row whose class is less probable than this is called uncertain


def column_ranking(run: Run) -> pd.Series:
    weights = as_weights(run.dataset.weights, len(run.dataset.table))
    return information_by_column(run.dataset.table, run.model.kinds_, run.probabilities * weights[:, None])


def information_by_column(table: pd.DataFrame, kinds: Mapping[Hashable, str], probabilities: Floats) -> pd.Series:
    """For each fitted column, the share of the uncertainty about a row's class that this column alone removes.

    That is mutual information over the classes' entropy, less its bias by chance, so it compares across kinds.
    Numbers are cut into bins of equal size. The best column comes first.
    """
    shares, sizes = {}, probabilities.sum(axis=0) / probabilities.sum()
    entropy = -float(sizes @ np.log(np.maximum(sizes, 1e-300)))
    for name in (name for name, kind in kinds.items() if kind != "ignore"):
        column = table[name]
        codes = factorize(column)[0] if kinds[name] in CATEGORICAL_KINDS else _bins(to_numbers(column))
        counts = np.array([sum_by(codes, own, codes.max() + 1) for own in probabilities.T])
        counts = counts[:, counts.sum(axis=0) > 0]
        chance = (counts.shape[0] - 1) * (counts.shape[1] - 1) / 2
        shares[name] = max(shared_information(counts) - chance, 0) / (probabilities.sum() * max(entropy, 1e-9))
    return pd.Series(list(shares.values()), pd.Index(list(shares), tupleize_cols=False)).sort_values(
        ascending=False, kind="stable"
    )


def _bins(values: Floats) -> Ints:
    n_bins = int(np.clip(np.sqrt(len(values)) / 2, 4, 20))
    cuts = np.unique(np.nanquantile(values, np.arange(1, n_bins) / n_bins))
    return np.where(np.isnan(values), -1, np.searchsorted(cuts, values))


def class_sentences(profiles: Sequence[Profile], n_classes: int, titles: Titles) -> list[str]:
    """For each class, the few traits in which it differs most from the table as a whole."""
    if n_classes == 1:
        return ["All the rows."]
    sentences = []
    for index in range(n_classes):
        traits = sorted(
            (_trait(profile, index, titles.short(profile.name)) for profile in profiles), key=lambda trait: -trait[0]
        )
        named = [words for contrast, words in traits[:_N_TRAITS] if contrast >= _LEAST_CONTRAST]
        listed = " and ".join(filter(None, [", ".join(named[:-1]), *named[-1:]]))
        sentences.append(f"Marked by {listed}." if named else "Close to the table's average on every column.")
    return sentences


def _trait(profile: Profile, index: int, title: str) -> tuple[float, str]:
    """How far the class is from all rows on this column, in standard deviations, and the same in words."""
    if isinstance(profile, NumericProfile):
        contrast, (own, overall) = profile.contrasts()[index], map(profile.shown, profile.means[[index, -1]])
        degree = ("very " if abs(contrast) > 1.5 else "") + ("high" if contrast > 0 else "low")
        return abs(contrast), f"{degree} {title} ({own} against {overall} overall)"
    own_shares, shares = profile.shares[index], profile.shares[-1]
    contrasts = np.nan_to_num(own_shares - shares) / np.sqrt(
        shares * (1 - shares) + 0.02
    )  # a rare level marks few rows
    level = contrasts.argmax()
    words = f"{title} = {profile.levels[level]} ({own_shares[level]:.0%} against {shares[level]:.0%} overall)"
    return contrasts[level], words


def telling_rows(run: Run, n_each: int = 3, n_most: int = 10) -> dict[str, Ints]:
    """The positions of each class's most typical rows, of the most uncertain, and of the most outlying."""
    rows, labels = run.model.encode_quietly(run.dataset.table)[0], run.model.labels_
    # Plain densities would single out the complete rows, which have the most terms.
    excess = run.log_densities - expected_log_densities(run.model.solution_.model.schema, rows, 0.0)
    typicality = excess - rows.n_observed * (excess.sum() / max(rows.n_observed.sum(), 1))
    sureness = run.probabilities.max(axis=1)
    by_typicality = np.lexsort((-typicality, -rows.n_observed, sureness < 0.95))
    uncertain = np.argsort(sureness, kind="stable")[:n_most]
    return {
        "typical": np.concatenate(
            [by_typicality[labels[by_typicality] == own][:n_each] for own in range(run.model.n_components_)]
        ),
        "uncertain": uncertain[sureness[uncertain] < SURE],
        "outlying": np.argsort(typicality, kind="stable")[:n_most],
    }


def listed_rows(run: Run, positions: Ints) -> pd.DataFrame:
    """Those rows by their numbers from 1, after their class and its probability."""
    probabilities = run.probabilities[positions]
    own = {
        "class": np.array(run.class_names)[probabilities.argmax(axis=1)],
        "probability": probabilities.max(axis=1).round(3),
    }
    cells = run.dataset.table.iloc[positions].reset_index(drop=True)
    return pd.concat([prefixed(own, cells), cells], axis=1).set_axis(
        pd.Index(run.dataset.row_numbers(positions), name="row")
    )
