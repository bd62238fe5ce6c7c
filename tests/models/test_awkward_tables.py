"""On any small table, each estimator gives a finite result or an InputError, and nothing else."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mixcore
from mixcore.storage.files import model_bytes

sizes, families = st.integers(1, 3), st.sampled_from(["gaussian", "student", "sal"])
ESTIMATORS = {
    "DEMMD": st.builds(mixcore.DEMMD, families, st.sampled_from(["bic", "icl", "competition"])),
    "EMMD": st.builds(
        mixcore.EMMD,
        sizes,
        families,
        st.sampled_from(["VVV", "EII", "VEE", "EVE", "subspace"]),
        st.sampled_from(["em", "cem", "sem"]),
        max_iter=st.just(20),
        outliers=st.sampled_from([None, "noise", "trim"]),
    ),
    "CopulaMixture": st.builds(
        mixcore.CopulaMixture,
        sizes,
        st.sampled_from(["heteroscedastic", "homoscedastic"]),
        burn_in=st.just(8),
        n_draws=st.just(8),
    ),
    "MDGMM": st.builds(
        mixcore.MDGMM,
        sizes | st.just("auto"),
        st.sampled_from(["auto", "gllvm", "m2"]),
        max_components=st.just(3),
        max_iter=st.just(3),
        prune=st.booleans(),
        count_link=st.sampled_from(["poisson", "binomial"]),
    ),
    "AutoMixture": st.builds(mixcore.AutoMixture, st.none() | sizes, max_components=st.just(2)),
}


@st.composite
def awkward_tables(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10_000)))
    n_rows = draw(st.integers(2, 40))
    makers = [
        ("continuous", lambda: rng.normal(size=n_rows) * 10.0 ** rng.integers(-30, 30)),
        ("continuous", lambda: rng.integers(0, 3, n_rows) + 1e9),
        ("continuous", lambda: rng.standard_cauchy(n_rows) ** 5),
        ("count", lambda: rng.poisson(10.0 ** rng.integers(-1, 10), n_rows)),
        ("nominal", lambda: rng.choice(list("abcdef"), n_rows)),
        ("continuous", lambda: rng.normal(size=n_rows).round(1) * (rng.random(n_rows) < 0.5)),
        ("ordinal", lambda: rng.integers(1, 5, n_rows)),
        ("binary", lambda: rng.random(n_rows) < 0.1),
    ]
    chosen = draw(st.lists(st.sampled_from(makers), min_size=1, max_size=6))
    table = pd.DataFrame({f"c{index}": make() for index, (_, make) in enumerate(chosen)})
    table = table.astype(object).mask(rng.random(table.shape) < draw(st.sampled_from([0, 0.1, 0.6]))).infer_objects()
    if draw(st.booleans()):
        table["again"], chosen = table["c0"], [*chosen, chosen[0]]
    return table, [kind for kind, _ in chosen]


@pytest.mark.slow(but=["gaussian"])
@pytest.mark.parametrize("family", ["gaussian", "student", "sal"])
@settings(max_examples=20)
@given(case=awkward_tables(), regularize=st.sampled_from([True, True, False, "paper"]))
def test_dem_md_refuses_only_a_table_with_nothing_to_fit(family, case, regularize):
    table, kinds = case
    try:
        model = mixcore.DEMMD(family, kinds=kinds, regularize=regularize).fit(table)
    except mixcore.InputError:
        assert (table.nunique() < 2).all()
        return
    assert np.isfinite(model.ladder_[["bic", "icl"]]).all(axis=None)
    np.testing.assert_allclose(model.predict_proba(table).sum(axis=1), 1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ESTIMATORS)
@settings(max_examples=8)
@given(case=awkward_tables(), data=st.data())
def test_a_finite_result_or_an_input_error(name, case, data):
    table, kinds = case
    model = data.draw(ESTIMATORS[name]).set_params(kinds=kinds)
    try:
        model.fit(table)
    except mixcore.InputError:
        return
    probabilities = model.predict_proba(table)
    assert np.isfinite([model.log_likelihood_, model.bic(), model.icl(), *model.score_samples(table)]).all()
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)
    assert probabilities.shape == (len(model.labels_), model.n_components_) == (len(table), len(model.weights_))
    np.testing.assert_array_equal(mixcore.load(model_bytes(model)).predict_proba(table), probabilities)
