import pickle
from dataclasses import FrozenInstanceError

import numpy as np
import pytest
from scipy import special, stats
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from mixcore import DEMMD, EMMD, MDGMM, AutoMixture, CopulaMixture, FitCancelled
from mixcore.base.progress import MAX_HISTORY, Progress
from mixcore.datasets.designs import shape_design
from mixcore.datasets.truth import true_mixture
from mixcore.distributions.registry import FAMILIES
from mixcore.results.recording import MAX_FRAMES, Recording
from tests import oracle

DESIGN = shape_design("C343")
TABLE = DESIGN.sample(300)[0]


@pytest.mark.slow(but=["EMMD"])
@parametrize_with_checks(
    [DEMMD(), EMMD(2), CopulaMixture(burn_in=10, n_draws=10), MDGMM(max_iter=2), AutoMixture(max_components=2)]
)
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


@pytest.mark.parametrize(("family", "per_class"), [("gaussian", 19), ("student", 20), ("sal", 23)])
def test_scores_and_criteria_follow_from_the_reported_parameters(family, per_class):
    table = TABLE.assign(x1=100 * TABLE["x1"] + 7, x2=TABLE["x2"] / 5)
    model = DEMMD(family).fit(table)
    log_joint = oracle.log_joint(oracle.fitted_design(model, DESIGN), table)
    log_likelihood, probabilities = special.logsumexp(log_joint, axis=0).sum(), special.softmax(log_joint, axis=0)
    assert model.n_parameters_ == model.n_components_ * (per_class + 1) - 1
    assert model.log_likelihood_ == pytest.approx(log_likelihood)
    assert model.score(table) == pytest.approx(log_likelihood / 300)
    assert model.bic() == pytest.approx(-2 * log_likelihood + model.n_parameters_ * np.log(300))
    assert model.icl() == pytest.approx(model.bic() + 2 * stats.entropy(probabilities).sum())
    assert (np.diff(model.weights_) <= 0).all()


def test_without_regularisation_one_class_is_the_sample_mean_and_covariance():
    values = TABLE[DESIGN.continuous_names].to_numpy()
    expected = stats.multivariate_normal.logpdf(values, values.mean(axis=0), np.cov(values.T, bias=True)).sum()
    assert DEMMD(regularize=False, max_components=1).fit(values).log_likelihood_ == pytest.approx(expected)


@pytest.mark.parametrize("family", FAMILIES)
def test_samples_look_like_the_table(family):
    drawn, labels = DEMMD(family).fit(TABLE).sample(20_000)
    assert list(drawn.columns) == list(TABLE.columns)
    assert list(drawn.dtypes) == list(TABLE.dtypes)
    assert len(labels) == 20_000
    np.testing.assert_allclose(drawn.mean(numeric_only=True), TABLE.mean(numeric_only=True), atol=0.1)
    assert (drawn["binary"] == "yes").mean() == pytest.approx((TABLE["binary"] == "yes").mean(), abs=0.02)


def test_pipelines_and_pickles():
    values = TABLE[DESIGN.continuous_names].to_numpy()
    pipeline = pickle.loads(pickle.dumps(make_pipeline(StandardScaler(), DEMMD()).fit(values)))
    np.testing.assert_array_equal(pipeline.predict(values), DEMMD().fit_predict(values))


def test_the_callback_sees_what_the_history_keeps():
    snapshots = []
    model = DEMMD().fit(TABLE, callback=snapshots.append)
    assert [snapshot.iteration for snapshot in snapshots] == list(range(1, model.n_iter_ + 1))
    assert [snapshot.n_components for snapshot in snapshots] == model.history_["n_components"].tolist()
    assert (snapshots[-1].phase, snapshots[-1].log_likelihood) == ("result", model.log_likelihood_)
    snapshots[-1].weights[:] = 0
    np.testing.assert_array_equal(snapshots[-1].weights, model.weights_)
    with pytest.raises(FrozenInstanceError):
        snapshots[0].beta = 0


@pytest.mark.parametrize("phase", ["competition", "ladder", "split", "result"])
def test_a_cancelled_fit_changes_nothing(phase):
    fresh, used = DEMMD(), DEMMD().fit(TABLE[:100])
    before = dict(vars(used))
    for model in (fresh, used):
        with pytest.raises(FitCancelled):
            model.fit(TABLE, callback=lambda snapshot: snapshot.phase == phase)
    assert all(vars(used)[name] is value for name, value in before.items())
    with pytest.raises(NotFittedError):
        fresh.predict(TABLE)


def test_history_and_recording_stay_bounded_and_keep_both_ends():
    recording, mixture = Recording(TABLE[:5], stride=1), true_mixture(DESIGN)
    progress = Progress(recording)
    for iteration in range(3 * MAX_HISTORY):
        progress.report("competition", mixture, -1 / (iteration + 1))
    progress.report("result", mixture, 0.0)
    for iterations, limit in (
        (progress.history()["iteration"].tolist(), MAX_HISTORY),
        ([frame.iteration for frame in recording.frames], MAX_FRAMES),
    ):
        assert limit / 3 < len(iterations) <= limit
        assert (iterations[0], iterations[-1]) == (1, 3 * MAX_HISTORY + 1)
