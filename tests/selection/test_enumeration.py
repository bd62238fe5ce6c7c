import numpy as np
import pandas as pd
import pytest
from sklearn.mixture import GaussianMixture

from mixcore import DEMMD, EMMD, AutoMixture, InputError, analysis
from mixcore.analysis.classified import classified
from mixcore.analysis.fit import enumeration_table
from mixcore.results.dataset import Dataset


@pytest.mark.slow(but=["enguins"])
@pytest.mark.parametrize("name", ["Palmer penguins", "Simulated: shopper survey"])
def test_one_specification_whose_log_likelihood_never_falls(name):
    dataset = Dataset.example(name)
    model = AutoMixture(kinds=dataset.kinds, max_components=6).fit(dataset.table)
    table = analysis.fit_table(model, dataset.table)
    assert table.index.tolist() == [1, 2, 3, 4, 5, 6]
    assert (np.diff(table["log_likelihood"]) >= -1e-6).all()
    assert len(set(np.diff(table["n_parameters"]))) == 1
    assert table.loc[model.n_components_, "bic"] == pytest.approx(model.bic())
    assert table["n_repeated"].between(1, table["n_starts"]).all()


def two_groups(n_rows, gap, seed):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(rng.normal(size=(n_rows, 2)) + gap * (np.arange(n_rows) % 2)[:, None], columns=["x", "y"])


@pytest.mark.parametrize("n_rows", [300, 5000])
def test_its_maxima_are_those_of_scikit_learn_and_the_test_stops_at_the_true_k(n_rows):
    table = two_groups(n_rows, 4, 0)
    model = EMMD(3, covariance="EEE", margins={"x": "plain", "y": "plain"}).fit(table)
    lines = enumeration_table(classified(model, table), largest=3, n_replicates=19 * (n_rows < 1000))
    for size in (1, 2):
        reference = GaussianMixture(size, covariance_type="tied", tol=1e-8, random_state=0).fit(table).score(table)
        assert lines.loc[size, "log_likelihood"] == pytest.approx(n_rows * reference, abs=0.5)
    assert lines.loc[2, "n_repeated"] == lines.loc[2, "n_starts"] > 3
    if n_rows < 1000:
        assert lines.loc[2, "p_value"] == 0.05 < lines.loc[3, "p_value"]


def test_the_papers_model_is_sent_to_its_own_test():
    table = two_groups(100, 5, 0)
    with pytest.raises(InputError, match="likelihood_ratio_test"):
        analysis.fit_table(DEMMD().fit(table), table, n_replicates=19)


@pytest.mark.parametrize(("n_items", "is_given"), [(4, True), (8, False)])
def test_chi_squared_is_left_out_of_a_sparse_table(n_items, is_given):
    table = pd.DataFrame(np.random.default_rng(0).integers(2, size=(300, n_items)))
    assert analysis.fit_table(EMMD(2).fit(table), table)["chi2"].notna().all() == is_given
