"""The probability of each answer, against a likelihood that is written out here."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import approx_fprime
from scipy.special import softmax

import mixcore
from mixcore import EMMD, InputError, Result, analysis, plots


@pytest.fixture(scope="module")
def survey():
    table = mixcore.load_example("gss82")
    return Result(EMMD(2, regularize=False, tol=1e-9).fit(table), table)


def test_the_errors_are_those_of_the_scores_cross_product_by_the_delta_method(survey):
    lines, table = analysis.item_probabilities(survey), survey.table
    by_item = {name: own.pivot(index="class", columns="level") for name, own in lines.groupby("column")}
    logits = [np.log(survey.model.weights_)[None], *(np.log(own["probability"].to_numpy()) for own in by_item.values())]
    free = [(block - block[:, :1])[:, 1:] for block in logits]

    def probabilities(point):
        blocks = np.split(point, np.cumsum([block.size for block in free])[:-1])
        shaped = (block.reshape(like.shape) for block, like in zip(blocks, free, strict=True))
        return [softmax(np.pad(block, ((0, 0), (1, 0))), axis=1) for block in shaped]

    def log_densities(point):
        shares, *answers = probabilities(point)
        codes = [own["probability"].columns.get_indexer(table[name]) for name, own in by_item.items()]
        return np.log(shares[0] @ np.prod([own[:, code] for own, code in zip(answers, codes, strict=True)], axis=0))

    point = np.concatenate(free, axis=None)
    assert log_densities(point).sum() == pytest.approx(-2783.268, abs=0.001)
    scores = approx_fprime(point, log_densities, 1e-7)
    slopes = approx_fprime(point, lambda at: np.concatenate(probabilities(at), axis=None), 1e-7)
    expected = np.sqrt(np.diag(slopes @ np.linalg.inv(scores.T @ scores) @ slopes.T))
    found = [survey.items.share_errors, *(own["standard_error"] for own in by_item.values())]
    np.testing.assert_allclose(np.concatenate(found, axis=None), expected, rtol=0.002)
    assert lines["allows_for_doubt"].all()


def test_counts_of_patterns_give_the_errors_of_their_rows_also_at_the_boundary(shared):
    table = pd.read_csv(shared.SHARED / "data" / "lca" / "carcinoma.csv")
    model, counts = EMMD(3, regularize=False, tol=1e-9).fit(table), table.value_counts().reset_index()
    lines = analysis.item_probabilities(model, counts, sample_weight=counts["count"])
    pd.testing.assert_frame_equal(lines, analysis.item_probabilities(model, table), atol=1e-6)
    assert lines["allows_for_doubt"].all()
    assert lines["standard_error"].max() < 0.25


def test_the_plot_the_report_and_the_workbook_have_the_same_probabilities(survey):
    lines = analysis.item_probabilities(survey)
    first, figure = lines[lines["class"] == 0], plots.profiles(survey)
    assert figure.data[0].x == pytest.approx(first["probability"].to_numpy())
    assert list(figure.layout.yaxis.ticktext) == (first["column"] + ": " + first["level"]).tolist()
    survey.to_html(report := io.BytesIO())
    assert "{probability:.3f} ({standard_error:.3f})".format(**first.iloc[0]) in report.getvalue().decode()
    survey.to_excel(workbook := io.BytesIO())
    sheet = pd.read_excel(workbook, "profile", engine="openpyxl")
    assert sheet["standard error, Class 1"].tolist() == pytest.approx(first["standard_error"].tolist())


def test_a_binary_item_has_one_line_with_its_level_and_a_measurement_ends_the_items():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(np.where(rng.random((200, 4)) < 0.2 + 0.6 * (rng.random((200, 1)) < 0.5), "yes", "no"))
    assert sorted(plots.profiles(EMMD(2).fit(table), table).layout.yaxis.ticktext) == [f"{n}: yes" for n in range(4)]
    table[4] = rng.normal(size=200)
    assert Result(model := EMMD(2, algorithm="cem").fit(table), table).items is None
    assert not analysis.item_probabilities(model, table)["allows_for_doubt"].any()
    with pytest.raises(InputError, match="No fitted column is binary"):
        analysis.item_probabilities(EMMD(2).fit(table[[4]]), table)
