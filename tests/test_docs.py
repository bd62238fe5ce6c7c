import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pptx
import pytest
from scipy import optimize, stats

import mixcore
from docs import reference
from mixcore.distributions.registry import DISCRETE, FAMILIES
from mixcore.handover.printed import printed_fit
from mixcore.models.options import FAMILY_WORDS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run_examples(name):
    variables = {"__name__": __name__}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / name).read_text("utf-8"), re.DOTALL):
        exec(block, variables)
    return variables


def prose(name):
    return " ".join((ROOT / name).read_text("utf-8").split())


def table_line(*cells):
    return f"| {' | '.join(map(str, cells))} |"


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
def test_the_tutorial_finds_what_it_says(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "assets" / "examples", "assets/examples")
    found, text = run_examples("docs/tutorial.md"), prose("docs/tutorial.md")
    result, members = found["result"], found["members"]
    assert result.verdict.headline in text
    for number, name, _, share, description in result.classes.itertuples(index=False):
        assert table_line(number, re.search("high “(.+?)”", description)[1], name, f"{share:.0%}") in text
    ages = members.query("column == 'age'").set_index("class")["estimate"]
    oldest = ages.idxmax()
    assert f"The {result.class_names[oldest]} are the oldest, at {ages[oldest]:.0f} " in text
    assert f"only {members[members['level'] == 'yes'].set_index('class')['estimate'][oldest]:.0%} of them" in text
    assert f"(p = {members.set_index('column')['p_value']['region'].iloc[0]:.2f})" in text
    assert f"has {len(pptx.Presentation('segments.pptx').slides)} slides" in text
    tool = result.typing_tool()
    assert f"{len(tool.columns)} of the questions get {tool.accuracy:.0%} " in text


@pytest.mark.slow
def test_the_latent_class_analysis_finds_what_it_says():
    found, text = run_examples("docs/latent-classes.md"), prose("docs/latent-classes.md")
    result, fits = found["result"], found["fits"]
    assert result.verdict.headline in text
    for item, answer in re.findall(r"\| (\w+): (.+?) \|", text):
        lines = found["items"].set_index(["column", "level"]).sort_index().loc[item, answer].sort_values("class")
        assert table_line(f"{item}: {answer}", *lines["probability"].map("{:.3f}".format)) in text
    assert table_line("class share", *(f"{share:.3f}" for share in result.model.weights_)) in text
    assert "{:.0%}, {:.0%} and {:.0%}".format(*result.classes["share"]) in text
    assert f"the entropy is {fits['entropy'][3]:.2f}" in text
    printed = printed_fit(fits, 3)[["log-likelihood", "parameters", "BIC", "G²", "df", "p of G²"]]
    for size in (2, 3, 4):
        assert table_line(size, *printed.iloc[size - 1]) in text
    published = re.search(r"table: −(\S+), −(\S+) and −(\S+)\.(?: |$)", text).groups()
    assert (-fits["log_likelihood"].loc[2:4]).tolist() == pytest.approx(list(map(float, published)), abs=0.001)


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
