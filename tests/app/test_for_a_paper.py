"""From one press to poLCA's numbers, and from the page to a manuscript."""

import pytest

from benchmarks.enumeration import POLCA, complete_rows
from mixcore.project.choices import changed


@pytest.mark.slow(but=["carcinoma"])
@pytest.mark.parametrize("case", POLCA)
def test_one_press_gives_polcas_log_likelihoods(app, shared, case):
    name, _, covariates, expected = POLCA[case]
    app.upload(complete_rows(case).to_csv(index=False))
    if covariates:
        app.space.use(changed(app.space.dataset, "a covariate", covariates=covariates))
    app.go("find_k")
    if name == "election" or covariates:  # each further K only adds time
        app.test.session_state[f"auto max_components {app.space.dataset.key}"] = max(expected)
    app.set("button_group", "Shape of a class", "standard")
    app.press("Find K")
    result = app.space.table.result
    for size, log_likelihood in expected.items():
        assert result.model.with_components(size).log_likelihood_ == pytest.approx(log_likelihood, abs=0.01)
        assert result.fit_table().loc[size, "log_likelihood"] == pytest.approx(log_likelihood, abs=0.01)
    assert {len(frame.ids) for frame in result.frames} == set(result.model.fits_)
