import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import mixcore
from benchmarks.recodes import DESIGNS, choices, remedies
from mixcore import analysis
from mixcore.recodes import Ranks, propose_scales, suggest

# The scoring key of the bfi items, as the R package psych publishes it.
REVERSED = {"A": ["A1"], "C": ["C4", "C5"], "E": ["E1", "E2"], "N": [], "O": ["O2", "O5"]}

pytestmark = pytest.mark.filterwarnings("ignore::mixcore.MixcoreWarning")


@pytest.mark.parametrize("title", [title for title in DESIGNS if not title.startswith(("moderate", "slight"))])
def test_a_doubt_is_raised_where_it_is_called_for_and_not_elsewhere(title):
    wanted, simulate = DESIGNS[title]
    found = [remedies(suggest(simulate(np.random.default_rng(seed), 600)))[:1] for seed in range(4)]
    assert found.count([] if wanted == "none" else [wanted]) >= 3  # the benchmark has the rates


@pytest.mark.parametrize(
    ("name", "remedy"), [("extreme_style", "Standardise within each person"), ("hour_wraps", "Start the day at 6:00")]
)
def test_the_remedy_of_the_doubt_gives_the_two_true_groups(shared, name, remedy):
    table = mixcore.read_table(shared.SHARED / f"inputs/faults/{name}.csv")
    [doubt] = suggest(table)
    recoded = mixcore.recode(table, doubt.change["recodes"])
    model, truth = mixcore.AutoMixture().fit(recoded), pd.read_csv(shared.SHARED / f"inputs/faults/truth/{name}.csv")
    assert (doubt.remedy, suggest(recoded), model.n_components_, model.verdict_.n_groups) == (remedy, [], 2, 2)
    assert adjusted_rand_score(truth.iloc[:, -1], model.labels_) > 0.85


def test_ranks_of_choices_without_groups_have_none(shared):
    table = mixcore.read_table(shared.SHARED / "inputs/faults/choice_order_no_groups.csv")
    [doubt] = suggest(table)
    assert mixcore.AutoMixture().fit(mixcore.recode(table, doubt.change["recodes"])).n_components_ == 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_nor_have_the_ranks_of_a_top_three(seed):
    table = choices(np.random.default_rng(seed), 600, ["first", "second", "third"])
    assert mixcore.AutoMixture().fit(mixcore.recode(table, Ranks(list(table)))).n_components_ == 1


def test_the_scales_of_the_personality_items_are_those_of_the_published_key(shared):
    table = pd.read_csv(shared.SHARED / "data/business/personality.csv")
    scales = propose_scales(table)
    assert [(scale.name, scale.items, list(scale.reverse)) for scale in scales] == [
        (name, tuple(f"{name}{number}" for number in range(1, 6)), turned) for name, turned in REVERSED.items()
    ]
    complete = table.dropna()
    for scale, of_complete in zip(scales, propose_scales(complete), strict=True):
        items = complete[list(scale.items)].assign(**{name: 7 - complete[name] for name in REVERSED[scale.name]})
        squares = {axis: np.square(items.mean(axis=axis) - items.mean(axis=None)).sum() for axis in (0, 1)}
        people, answers = 5 * squares[1], len(items) * squares[0]
        error = np.square(items - items.mean(axis=None)).sum().sum() - people - answers
        assert of_complete.alpha == pytest.approx(1 - error / 4 / people)  # Hoyt's analysis of variance
        assert scale.alpha == pytest.approx(of_complete.alpha, abs=0.015)


def test_numbers_that_may_be_codes_are_compared_by_their_shares(shared):
    table = mixcore.read_table(shared.SHARED / "data/lca/election.csv")
    model = mixcore.EMMD(3).fit(table.iloc[:, :12])
    lines = analysis.outcomes(model, table, ["VOTE3", "AGE"]).groupby("column")
    votes = lines.get_group("VOTE3").pivot(index="level", columns="class", values="estimate")
    assert (votes.index.tolist(), lines.get_group("AGE")["level"].isna().all()) == ([1, 2, 3], True)
    np.testing.assert_allclose(votes.sum(), 1)
    assert votes.loc[1].max() > 0.9
    assert votes.loc[2].max() > 0.9
    means = analysis.outcomes(model, table, ["VOTE3"], kinds={"VOTE3": "continuous"})
    np.testing.assert_allclose(means["estimate"], [1, 2, 3] @ votes.to_numpy())
    banner = mixcore.Result(model, table, profile_columns=["VOTE3"]).banner()
    assert set(banner.loc[banner["column"] == "VOTE3", "level"]) == {"1", "2", "3"}
    seven = analysis.outcomes(model, table.assign(region=table["EDUC"]), ["EDUC", "region"])
    assert seven.groupby("column")["level"].nunique().to_dict() == {"EDUC": 0, "region": 7}
    assert analysis.predictors(model, table, ["VOTE3"])["level"].nunique() == 2
