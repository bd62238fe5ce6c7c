"""The standard family is plain maximum likelihood. `tests/app/test_for_a_paper.py` has poLCA's other values."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize
from scipy.special import logsumexp

import mixcore
from mixcore import AutoMixture, InputError, MixcoreWarning
from mixcore.cli import main
from mixcore.handover.methods import methods_paragraph
from tests.storage import samples


def profiles(n_rows):
    rng = np.random.default_rng(0)
    return pd.DataFrame(rng.normal(size=(n_rows, 2)) * [1, 3] + np.outer(rng.random(n_rows) < 0.3, [3, 4]))


@pytest.mark.parametrize("n_rows", [200, pytest.param(4000, marks=pytest.mark.slow)])
def test_profiles_have_the_maximum_that_scipy_finds_on_all_the_rows(n_rows):
    table = profiles(n_rows)
    model = AutoMixture(family="standard", max_components=3).fit(table)

    def loss(point):
        joint = stats.norm.logpdf(table.to_numpy()[:, None], point[:4].reshape(2, 2), point[4:6]).sum(axis=2)
        return -logsumexp(joint + np.log([point[6], 1 - point[6]]), axis=1).sum()

    limits = [(None, None)] * 4 + [(0.1, 9)] * 2 + [(0.01, 0.99)]
    best = minimize(loss, [0, 0, 3, 4, 1, 3, 0.7], bounds=limits, tol=1e-12)
    assert (model.n_components_, model.n_parameters_) == (2, 7)
    assert model.log_likelihood_ == pytest.approx(-best.fun, abs=0.001)
    assert model.evidence_["bic"].tolist() == pytest.approx(model.ladder_["bic"].tolist())
    words = methods_paragraph(mixcore.Result(model, table))
    assert "Latent profile models with 1 to 3 classes were fitted by maximum likelihood, with no prior" in words
    assert "DEM-MD" not in words


def test_the_command_ends_on_the_textbooks_numbers(tmp_path, capsys):
    mixcore.load_example("gss82").to_csv(tmp_path / "gss.csv", index=False)
    saved = tmp_path / "model.mixcore"
    main(["fit", str(tmp_path / "gss.csv"), "--family", "standard", "--max-k", "3", "--save", str(saved)])
    assert "K = 3 is the largest tried" in "".join(capsys.readouterr())
    model = mixcore.load(saved)
    assert model.ladder_["log_likelihood"].tolist()[1:] == pytest.approx([-2783.268, -2754.545], abs=0.01)
    assert 1 < model.solution_.n_repeated < model.solution_.n_starts == 30


def test_a_saved_model_has_the_same_fit_table(tmp_path):
    result = samples.standard_run()
    mixcore.save(result.model, tmp_path / "model.mixcore")
    lines = mixcore.analysis.fit_table(mixcore.load(tmp_path / "model.mixcore"), result.table)
    pd.testing.assert_frame_equal(lines, result.fit_table())
    assert lines["n_starts"].tolist() == [1, 30]


def test_more_classes_than_the_items_can_determine_are_fitted_only_on_request():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((300, 3)) < np.where(rng.random((300, 1)) < 0.5, 0.1, 0.9))
    assert list(AutoMixture(family="standard").fit(table).fits_) == [1, 2]
    with pytest.warns(MixcoreWarning, match="11 parameters, but these items can determine only 7"):
        assert AutoMixture(3, family="standard").fit(table).n_components_ == 3


@pytest.mark.parametrize("setting", [{"min_share": 0.1}, {"margins": {0: "plain"}}])
def test_a_setting_that_is_not_maximum_likelihood_is_refused(setting):
    with pytest.raises(InputError, match="another family"):
        AutoMixture(family="standard", **setting).fit(profiles(50))
