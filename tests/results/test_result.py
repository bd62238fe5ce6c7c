"""A notebook's way to everything that the app shows and hands over."""

import io
import re
import subprocess
import sys

import nbformat
import numpy as np
import openpyxl
import pandas as pd
import pytest

import mixcore
from mixcore import analysis, plots, selection
from mixcore.cli import main
from mixcore.datasets.examples import EXAMPLES
from mixcore.handover.snippet import snippet
from mixcore.project.choices import changed
from mixcore.results.dataset import Dataset


@pytest.fixture(scope="module")
def birds():
    return mixcore.load_example("penguins", all_columns=True)


@pytest.fixture(scope="module")
def model():
    return mixcore.AutoMixture().fit(mixcore.load_example("penguins"))


def sheets(result):
    result.to_excel(file := io.BytesIO())
    return pd.read_excel(file, None, engine="openpyxl")


@pytest.mark.parametrize("title", EXAMPLES)
def test_an_example_has_the_columns_that_the_app_fits(title):
    table, dataset = mixcore.load_example(EXAMPLES[title].name), Dataset.example(title)
    pd.testing.assert_frame_equal(table, dataset.table[dataset.fitted_columns])
    assert table.attrs["kinds"] == {name: dataset.kinds[name] for name in table}


def test_a_notebook_the_command_line_and_the_app_give_one_summary_and_one_workbook(model, birds, tmp_path, capsys):
    own = mixcore.Result(model, birds, profile_columns=["sex"])
    dataset = changed(Dataset.example("Palmer penguins"), "profiled", profile_columns=("sex",))
    in_app = mixcore.Result(dataset.configured(mixcore.AutoMixture()).fit(dataset.table), dataset)
    (file := tmp_path / "birds.csv").write_bytes(dataset.file.content)
    flags = f"--ignore species --ignore year --profile sex --workbook {tmp_path}/b.xlsx --report {tmp_path}/b.html"
    main(["fit", str(file), *flags.split()])
    assert str(own) == str(own.summary()) == str(in_app)
    assert str(own) in capsys.readouterr().out
    assert model.verdict_.headline in (tmp_path / "b.html").read_text("utf-8")
    ours = sheets(own)
    for theirs in (sheets(in_app), pd.read_excel(tmp_path / "b.xlsx", None, engine="openpyxl")):
        for name in ("rows", "classes", "profile", "outcomes", "fit", "parameters"):
            pd.testing.assert_frame_equal(ours[name], theirs[name])


def test_the_classes_are_those_of_pandas_with_survey_weights(birds):
    table, weights = birds[["bill_length_mm", "body_mass_g"]].dropna(), np.linspace(0.5, 2, 342)
    fitted = mixcore.EMMD(2).fit(table, sample_weight=mixcore.SurveyWeights(weights))
    result = mixcore.Result(fitted, table, sample_weight=weights)
    by_class = pd.Series(weights).groupby(fitted.labels_)
    assert result.classes["rows"].tolist() == by_class.size().tolist()
    np.testing.assert_allclose(result.classes["share"], by_class.sum() / weights.sum())
    np.testing.assert_allclose(result.probabilities, fitted.predict_proba(table))
    pd.testing.assert_frame_equal(
        analysis.class_profiles(result), analysis.class_profiles(fitted, table, sample_weight=weights)
    )
    assert sheets(result)["rows"]["index"].tolist() == table.index.tolist()
    exec(snippet(result), variables := {"table": table, "weights": mixcore.SurveyWeights(weights)})
    assert (variables["model"].labels_ == fitted.labels_).all()
    with pytest.raises(mixcore.InputError, match="with weights"):
        mixcore.Result(fitted, table)


def test_an_array_is_a_table_too():
    values = mixcore.load_example("faithful").to_numpy()
    counts = np.arange(len(values)) % 3 + 1
    result = mixcore.Result(mixcore.EMMD(2).fit(values, sample_weight=counts), values, sample_weight=counts)
    assert f"stand for {counts.sum()}" in str(result)
    assert len(sheets(result)["rows"]) == len(values)
    result.to_html(report := io.BytesIO())
    assert b"2 classes" in report.getvalue()


def test_only_the_fitted_table_makes_a_result(model, birds):
    for table, words in ((birds[:100], "not the table"), (birds[::-1], "not in the order")):
        with pytest.raises(mixcore.InputError, match=words):
            mixcore.Result(model, table)
    with pytest.raises(mixcore.InputError, match='uses "island"'):
        mixcore.Result(model, birds, profile_columns=["island"])
    with pytest.raises(mixcore.InputError, match="fitted Mixcore estimator"):
        mixcore.Result(mixcore.AutoMixture(), birds)


def test_a_name_is_used_everywhere_and_stays_text(model, birds):
    result, name = mixcore.Result(model, birds, label_column="species"), "=<b>big</b>"
    result.rename(1, name)
    result.to_html(report := io.BytesIO())
    result.to_excel(workbook := io.BytesIO())
    for page in (result._repr_html_(), report.getvalue().decode()):
        assert "=&lt;b&gt;big&lt;/b&gt;" in page
        assert name not in page
    cell = openpyxl.load_workbook(workbook)["classes"]["B3"]
    assert (cell.value, cell.data_type) == (name, "s")
    assert name in str(result)
    assert any("big" in trace.name for trace in plots.scatter(result).data)


def test_every_figure_is_drawn_from_a_result(model, birds):
    table = mixcore.load_example("penguins")
    auto, fixed = (
        mixcore.Result(model, birds),
        mixcore.Result(mixcore.EMMD(2, covariates=["sex"]).fit(birds[[*table, "sex"]]), birds),
    )
    copula = mixcore.Result(mixcore.CopulaMixture(2, burn_in=5, n_draws=10, margins=None).fit(table), table)
    deep = mixcore.Result(mixcore.MDGMM(2, max_iter=1, init="nsep", margins=None).fit(table), table)
    rated = mixcore.load_example("shoppers").iloc[:200, :4]
    figures = {
        name: getattr(plots, name)(auto)
        for name in ("profiles", "distribution", "residuals", "scatter", "criteria", "gaps")
    }
    figures |= {name: getattr(plots, name)(fixed) for name in ("intervals", "overlap", "hellinger")}
    figures |= {name: getattr(plots, name)(copula, 1) for name in ("circle", "correlations")}
    figures |= {name: getattr(plots, name)(deep) for name in ("latent", "loadings")}
    figures |= {name: getattr(plots, name)([auto, fixed]) for name in ("agreement", "flow")}
    figures |= {
        "outcomes": plots.outcomes(auto, columns="sex"),
        "shares": plots.shares(fixed, "sex"),
        "ratings": plots.ratings(mixcore.Result(mixcore.EMMD(2).fit(rated), rated)),
        "sweep": plots.sweep(selection.sweep(mixcore.EMMD(), table, [1, 2], ["EEE"])),
    }
    assert {name for name, figure in figures.items() if figure.data} == set(plots.__all__)
    assert sum(len(trace.x) for trace in figures["latent"].data) == len(table)
    with pytest.raises(mixcore.InputError, match="CopulaMixture"):
        plots.circle(auto)


@pytest.mark.slow
def test_a_real_kernel_shows_a_progress_bar_the_model_the_verdict_the_summary_and_the_film(tmp_path):
    cells = [
        "import mixcore\ntable = mixcore.load_example('penguins')",
        "import mixcore.base.progress\nmixcore.base.progress.BAR_DELAY = 0\nmodel = mixcore.AutoMixture().fit(table)",
        "model",
        "model.verdict_",
        "result = mixcore.Result(model, table)\nresult",
        "result.film()",
    ]
    notebook = nbformat.v4.new_notebook(cells=[*map(nbformat.v4.new_code_cell, cells)])
    nbformat.write(notebook, path := tmp_path / "penguins.ipynb")
    # In a process of its own, since nbclient leaves a thread behind beside Playwright's event loop.
    subprocess.run([sys.executable, "-c", "from nbclient.cli import main; main()", "--inplace", path], check=True)
    notebook = nbformat.read(path, 4)
    fit, *shown = (cell.outputs for cell in notebook.cells[1:])
    assert {output.name for output in fit} == {"stdout"}
    assert re.search(r"fitting: +\d+%", "".join(output.text for output in fit))
    estimator, verdict, summary, film = (outputs[-1].data["text/html"] for outputs in shown)
    assert all("3 groups" in page for page in (estimator, verdict, summary))
    assert "<table" in summary
    assert film.startswith("<iframe")
    assert "Classes compete for rows" in film
