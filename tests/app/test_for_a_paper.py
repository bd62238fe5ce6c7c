"""From one press to poLCA's numbers, and from the page to a manuscript."""

import pandas as pd
import pytest

from mixcore.project.choices import changed

ITEMS = [f"{trait}{candidate}" for candidate in "GB" for trait in ("MORAL", "CARES", "KNOW", "LEAD", "DISHON", "INTEL")]
# The table, its columns, any covariate, and the log-likelihoods on the help pages of poLCA.
POLCA = {
    "carcinoma": ("carcinoma", slice(None), (), {2: -317.2568, 3: -293.705, 4: -289.2858}),
    "gss82": ("gss82", slice(None), (), {2: -2783.268, 3: -2754.545, 4: -2746.621}),
    "values": ("values", slice(None), (), {2: -504.4677}),
    "cheating": ("cheating", ["LIEEXAM", "LIEPAPER", "FRAUD", "COPYEXAM"], (), {2: -440.0271}),
    "cheating by GPA": ("cheating", slice(None), ("GPA",), {2: -429.6384}),
    "election": ("election", ITEMS, (), {3: -16714.66}),
    "election by party": ("election", [*ITEMS, "PARTY"], ("PARTY",), {3: -16222.32}),
}


@pytest.mark.slow(but=["carcinoma"])
@pytest.mark.parametrize("case", POLCA)
def test_one_press_gives_polcas_log_likelihoods(app, shared, case):
    name, columns, covariates, expected = POLCA[case]
    table = pd.read_csv(shared.SHARED / "data" / "lca" / f"{name}.csv").loc[:, columns].dropna()
    app.upload(table.to_csv(index=False))
    if covariates:
        app.space.use(changed(app.space.dataset, "a covariate", covariates=covariates))
    app.go("find_k")
    if name == "election" or covariates:  # each further K only adds time
        app.test.session_state[f"auto max_components {app.space.dataset.key}"] = 3
    app.set("button_group", "Shape of a class", "standard")
    app.press("Find K")
    result = app.space.table.result
    for size, log_likelihood in expected.items():
        assert result.model.with_components(size).log_likelihood_ == pytest.approx(log_likelihood, abs=0.01)
    assert {len(frame.ids) for frame in result.frames} == set(result.model.fits_)
