import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.mixture import GaussianMixture

import mixcore
from mixcore import DEMMD, EMMD, MDGMM, AutoMixture, CopulaMixture, InputError, MixcoreWarning, analysis
from mixcore.results.dataset import Dataset
from mixcore.selection import likelihood_ratio_test, merge_classes


@pytest.mark.slow(but=["enguins"])
@pytest.mark.parametrize("name", ["Palmer penguins", "Simulated: shopper survey"])
def test_one_specification_whose_log_likelihood_never_falls(name):
    dataset = Dataset.example(name)
    model = AutoMixture(kinds=dataset.kinds, max_components=6).fit(dataset.table)
    table = analysis.fit_table(model, dataset.table, n_components=range(1, 7))
    assert table.index.tolist() == [1, 2, 3, 4, 5, 6]
    assert (np.diff(table["log_likelihood"]) >= -1e-6).all()
    assert len(set(np.diff(table["n_parameters"]))) == 1
    assert table.loc[model.n_components_, "bic"] == pytest.approx(model.bic())
    assert table["n_repeated"].between(1, table["n_starts"]).all()


def test_a_note_reconciles_the_table_with_the_verdicts_gain(shared):
    real = shared.load("wholesale")
    model = AutoMixture(kinds=real.kinds).fit(real.table)
    table, size = analysis.fit_table(model, real.table), model.n_components_
    [note] = [note for note in table.attrs["notes"] if "K = 1" in note]
    shortfall, gain = float(note.split()[-1].rstrip(".")), model.evidence_.set_index("n_components")["gain"][size]
    assert table.loc[1, "bic"] - table.loc[size, "bic"] - shortfall == pytest.approx(gain, abs=1)


def two_groups(n_rows, gap, seed):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(rng.normal(size=(n_rows, 2)) + gap * (np.arange(n_rows) % 2)[:, None], columns=["x", "y"])


@pytest.mark.parametrize("n_rows", [300, 5000])
def test_its_maxima_are_those_of_scikit_learn_and_the_test_stops_at_the_true_k(n_rows):
    table = two_groups(n_rows, 4, 0)
    model = EMMD(3, covariance="EEE", margins={"x": "plain", "y": "plain"}).fit(table)
    lines = analysis.fit_table(model, table, n_components=3, n_replicates=19 * (n_rows < 1000))
    for size in (1, 2):
        reference = GaussianMixture(size, covariance_type="tied", tol=1e-8, random_state=0).fit(table).score(table)
        assert lines.loc[size, "log_likelihood"] == pytest.approx(n_rows * reference, abs=0.5)
    assert lines.loc[2, "n_repeated"] == lines.loc[2, "n_starts"] > 3
    if n_rows < 1000:
        assert lines.loc[2, "p_value"] == 0.05 < lines.loc[3, "p_value"]


ESTIMATORS = {
    "emmd": EMMD(2),
    "demmd": DEMMD(max_components=3),
    "cem": EMMD(2, algorithm="cem"),
    "noise": EMMD(2, outliers="noise"),
    "copula": CopulaMixture(2, burn_in=20, n_draws=40),
    "mdgmm": MDGMM(2, max_iter=2),
}


@pytest.mark.filterwarnings("ignore::mixcore.MixcoreWarning")
@pytest.mark.slow(but=["emmd", "cem"])
@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_estimator_has_a_line_for_each_k_and_its_result_at_its_own(name):
    table = two_groups(150, 5, 0).assign(z=np.random.default_rng(1).normal(size=150))
    model = ESTIMATORS[name].fit(table)
    lines = analysis.fit_table(model, table, n_components=[3, 1, 2])
    assert lines.index.tolist() == [1, 2, 3]
    assert lines["bic"].idxmin() == 2
    assert lines.loc[2, "bic"] == pytest.approx(model.bic())
    assert (lines["n_starts"] > 0).all() == (name in ("emmd", "demmd"))


def test_the_table_and_the_documented_test_reject_the_same_k():
    table = two_groups(100, 5, 0)
    lines = analysis.fit_table(DEMMD().fit(table), table, n_components=range(2, 5), n_replicates=19)
    tests = likelihood_ratio_test(EMMD(), table, n_replicates=19)
    assert lines["p_value"].le(0.05).tolist()[:2] == tests["rejected"].tolist() == [True, False]
    assert np.isnan(lines.loc[4, "p_value"])
    gain = EMMD(2).fit(table).log_likelihood_ - EMMD(1).fit(table).log_likelihood_
    assert tests["statistic"][0] == pytest.approx(2 * gain, abs=0.5)


def test_merged_classes_keep_their_line_among_plain_ones():
    table = two_groups(200, 5, 0)
    merged = merge_classes(EMMD(3).fit(table), table, [1, 2])
    lines = analysis.fit_table(merged, table, n_components=4)
    assert lines["n_parameters"].tolist() == [5, 17, 17, 23]


def test_on_a_long_table_the_default_lines_are_those_of_all_the_rows():
    table = two_groups(6000, 4, 0)
    model = AutoMixture(max_components=6, family="gaussian", margins=None).fit(table)
    gains = (
        analysis.fit_table(model, table)["log_likelihood"] - model.ladder_.set_index("n_components")["log_likelihood"]
    )
    assert gains.min() > -1e-6
    assert gains.max() > 1


def test_the_textbooks_table_has_no_negative_degrees_of_freedom():
    table = mixcore.load_example("gss82")
    model = EMMD(2, regularize=False).fit(table)
    with pytest.warns(MixcoreWarning, match="Any K with over 35 parameters is left out"):
        lines = analysis.fit_table(model, table, n_components=[1, 2, 3, 6, 7])
    assert lines["df"].tolist() == [29, 22, 15]
    assert lines["log_likelihood"].tolist()[1:] == pytest.approx([-2783.268, -2754.545], abs=0.01)
    counts = table.value_counts()
    g2 = 2 * (counts @ np.log(counts / len(table)) - lines["log_likelihood"])
    assert lines["g2"].tolist() == pytest.approx(g2.tolist())
    assert lines["g2_p_value"].tolist() == pytest.approx(stats.chi2.sf(g2, lines["df"]).tolist())
    assert np.isnan(analysis.fit_table(EMMD(6).fit(table), table).loc[6, "df"])


@pytest.mark.parametrize("flaw", ["", "sparse", "missing", "weighted"])
def test_g2_has_a_p_value_only_where_it_follows_chi_squared(flaw):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.integers(2, size=(300, 8 if flaw == "sparse" else 4)), dtype=float)
    table.iloc[: 20 * (flaw == "missing"), 0] = np.nan
    weights = mixcore.SurveyWeights(rng.uniform(0.5, 2, 300)) if flaw == "weighted" else None
    line = analysis.fit_table(EMMD(2).fit(table, sample_weight=weights), table, sample_weight=weights).loc[2]
    assert (np.isfinite(line["g2"]), np.isfinite(line["chi2"])) == (True, flaw != "sparse")
    assert np.isfinite(line["g2_p_value"]) == (not flaw)


@pytest.mark.parametrize("sizes", [[], [0, 1], "3", 2.5, [True], [500]])
def test_a_range_that_is_none_is_refused(sizes):
    table = two_groups(50, 5, 0)
    with pytest.raises(InputError, match=r"n_components|K is 500"):
        analysis.fit_table(EMMD(2).fit(table), table, n_components=sizes)
