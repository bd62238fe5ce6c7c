import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import mixcore
from docs import reference
from mixcore.distributions.registry import DISCRETE, FAMILIES
from mixcore.models.options import FAMILY_WORDS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run_examples(name):
    variables = {"__name__": __name__}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / name).read_text("utf-8"), re.DOTALL):
        exec(block, variables)
    return variables


@pytest.mark.parametrize("name", ["README.md", "docs/library.md"])
def test_the_python_examples_run_outside_the_checkout(name, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    assert run_examples(name)["model"].n_components_ == 3


def test_the_example_of_a_new_distribution_fits(monkeypatch):
    monkeypatch.setitem(FAMILIES, "cauchy", run_examples("docs/development.md")["Cauchy"])
    monkeypatch.setitem(FAMILY_WORDS, "cauchy", "")  # read from the registry at import
    distributions = [stats.multivariate_t(centre, [[1, 0.5], [0.5, 2]], df=1, seed=0) for centre in ([0, 0], [15, 0])]
    values = np.vstack([distribution.rvs(1000) for distribution in distributions])
    model = mixcore.EMMD(2, "cauchy", init=np.repeat([0, 1], 1000)).fit(values)
    at_the_truth = np.log(np.mean([distribution.pdf(values) for distribution in distributions], axis=0)).sum()
    assert 0 < model.log_likelihood_ - at_the_truth < model.n_parameters_ * 1.5
    drawn, labels = model.sample(4000)
    assert np.abs(drawn.to_numpy()[labels == 0, 1]).clip(0, 10).mean() == pytest.approx(
        np.abs(values[:, 1]).clip(0, 10).mean(), rel=0.15
    )


def test_the_example_of_a_new_count_distribution_is_regressed_on_an_adjuster(monkeypatch):
    monkeypatch.setitem(DISCRETE, "geometric", run_examples("docs/development.md")["Geometric"])
    rng = np.random.default_rng(0)
    labels, site = rng.integers(2, size=(2, 600))
    design = np.column_stack([np.ones(600), labels, site])
    visits = rng.geometric(1 / (1 + np.exp(design @ [0.3, 1.2, 0.7]))) - 1
    table = pd.DataFrame({"x": rng.normal(12 * labels), "visits": visits, "site": site})
    margins = {"x": "plain", "visits": "geometric"}
    model = mixcore.EMMD(2, margins=margins, adjust_for=["site"], regularize=False, tol=1e-7).fit(table)
    best = optimize.minimize(lambda x: -stats.geom.logpmf(visits + 1, 1 / (1 + np.exp(design @ x))).sum(), [0, 0, 0])
    shifts = model.parameters().query("parameter == 'shift' and column == 'visits'")
    assert shifts["value"].tolist() == pytest.approx([best.x[2]] * 2, abs=2e-3)
    drawn = model.sample(20_000)[0]
    np.testing.assert_allclose(*(own.groupby("site")["visits"].mean() for own in (drawn, table)), rtol=0.12)


@pytest.mark.slow
def test_the_worked_analysis_finds_what_it_says(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    found = run_examples("docs/worked-analysis.md")
    text = " ".join((ROOT / "docs" / "worked-analysis.md").read_text("utf-8").split())
    for name in ("model", "first", "beyond", "segments"):
        assert found[name].verdict_.headline in text
    assert found["first"].ties_["columns"].tolist() == [("age",)]


def test_the_reference_is_current_and_has_words_for_every_name():
    text = reference.reference()
    assert reference.PAGE.read_text("utf-8") == text, "Run python -m docs.reference"
    assert not re.findall(r"^.*`: $|\n\n\n", text, re.MULTILINE)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\((.+?)\)", page.read_text("utf-8"))):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-").replace("'", "") for heading in headings]
