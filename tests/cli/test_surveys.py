"""Weights, and scoring a file as the model's own was read."""

import io
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import mixcore
from benchmarks.structure import FILES
from mixcore.cli import main

N = 240


@pytest.fixture
def survey(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, group = np.random.default_rng(0), np.arange(N) % 2
    drinks = np.array(["Tea", "Milk", "Juice"])
    table = pd.DataFrame(
        {
            "age": np.where(np.arange(N) % 9, rng.normal(30 + 30 * group, 3).round(1), -99),
            "spend": rng.normal(20 + 40 * group, 4).round(2),
            "drinks": [";".join(drinks[rng.random(3) < 0.6]) for _ in group],
            "app": np.where(rng.random(N) < 0.5, "x", ""),
            "view": rng.choice(["Agree", "Neutral", "Disagree", "Refused"], N),
            "w": (rng.uniform(900, 1100, N) * (1 + 2 * group)).round(1),
        }
    )
    table.to_csv("survey.csv", index=False)
    return table


def run(capsys, line):
    code = main(line.split())
    out, err = capsys.readouterr()
    assert not code, err
    return out


def predicted(capsys, line):
    return pd.read_csv(io.StringIO(run(capsys, f"predict model {line}")))


@pytest.mark.parametrize("model", ["auto", "demmd", "emmd --k 2", "copula --k 2", "mdgmm --k 2"])
def test_survey_weights_are_scaled_and_give_the_shares(survey, capsys, model):
    out = run(capsys, f"fit survey.csv --missing=-99 --weights w --save model --model {model}")
    saved = mixcore.load("model")
    share = np.average(saved.labels_ == 0, weights=survey["w"])
    assert f"Weighted shares: {share:.1%}, {1 - share:.1%}" in out
    assert share == pytest.approx(0.75, abs=0.005)
    effective_size = round(survey["w"].sum() ** 2 / (survey["w"] ** 2).sum())
    assert f"the {N} rows hold as much evidence as {effective_size} unweighted" in out
    assert (saved.kinds_["w"], round(saved.solution_.criteria.n_rows)) == ("ignore", effective_size)
    np.testing.assert_allclose(saved.weights_, [0.75, 0.25], atol=0.02)


def test_frequencies_are_not_scaled_and_bad_weights_are_named(survey, capsys):
    survey.assign(w=3).to_csv("counts.csv", index=False)
    run(capsys, "fit counts.csv --k 2 --weights w --frequencies --save model")
    assert mixcore.load("model").solution_.criteria.n_rows == 3 * N
    for flags, message in (("--weights age", "in row 1"), ("--weights w --frequencies", "not a whole number")):
        assert main(f"fit survey.csv --k 2 {flags}".split())
        assert message in capsys.readouterr().err


def test_large_whole_weights_on_measurements_get_a_warning(survey):
    table = survey[["spend"]]
    with pytest.warns(mixcore.MixcoreWarning, match="mean of 2,0.. *, so 240 rows"):
        mixcore.EMMD(2).fit(table, sample_weight=survey["w"].round())
    assert not mixcore.EMMD(2).fit(table, sample_weight=survey["w"]).warnings_


def test_a_model_reads_files_as_its_own_was_read(survey, capsys):
    survey.to_csv("semicolons.csv", index=False, sep=";", decimal=",")
    run(capsys, "fit semicolons.csv --separator semicolon --missing=-99 --ignore w --k 2 --save model --out rows.csv")
    expected = pd.read_csv("rows.csv")["probability 1"]
    for name in ("semicolons.csv", "survey.csv"):
        np.testing.assert_array_equal(predicted(capsys, name)["probability 1"], expected)
    assert (predicted(capsys, "survey.csv --missing=-1 --read-as age=plain")["probability 1"] != expected).any()
    for row in range(4):  # one row shows neither a tick box nor all the answers
        survey.iloc[[row]].drop(columns="w").to_csv("one.csv", index=False)
        assert predicted(capsys, "one.csv")["probability 1"].tolist() == [expected[row]]


def test_the_last_lines_of_another_file_are_not_skipped(survey, capsys):
    run(capsys, "fit survey.csv --skip-footer 2 --missing=-99 --k 2 --save model")
    survey[:50].to_csv("new.csv", index=False)
    assert [len(predicted(capsys, name)) for name in ("survey.csv", "new.csv")] == [N - 2, 50]


@pytest.mark.parametrize("remembers", [False, True])
def test_a_model_of_the_cells_as_typed_still_scores_its_file(survey, capsys, remembers):
    table = mixcore.read_table("survey.csv", interpret=False)
    if not remembers:
        table.attrs = {}
    model = mixcore.EMMD(2).fit(table)
    mixcore.save(model, "model")
    np.testing.assert_allclose(
        predicted(capsys, "survey.csv")["probability 1"], model.predict_proba(table)[:, 0], atol=1e-6
    )
    assert len(model.predict(mixcore.read_table("survey.csv"))) == N


@pytest.mark.parametrize(
    ("top", "encoding"), [("", "cp932"), ("Tokyo,Tokyo\n", "ascii")], ids=["garbled names", "one row of two"]
)
def test_a_model_of_a_table_that_pandas_read_scores_its_file(survey, capsys, top, encoding):
    names = ["売上", "年齢"] if encoding == "cp932" else ["in", "out"]
    lines = survey[["spend", "w"]].to_csv(index=False, header=names)
    if top:
        lines = lines.replace("in,out\n", f"in,out\n{top}")
    Path("own.csv").write_bytes(lines.encode(encoding))
    table = pd.read_csv("own.csv", encoding="latin-1", skiprows=[1] if top else None)
    mixcore.save(model := mixcore.EMMD(2).fit(table), "model")
    expected = model.predict_proba(table)[:, 0]
    np.testing.assert_allclose(predicted(capsys, "own.csv")["probability 1"], expected, atol=1e-6)


def test_rows_that_are_left_out_are_exported_with_the_reason(survey, capsys):
    run(capsys, "fit survey.csv --leave-out view=Agree --k 2 --out rows.csv")
    rows, is_left_out = pd.read_csv("rows.csv"), survey["view"] == "Agree"
    assert rows["class"].isna().equals(is_left_out.rename("class"))
    assert set(rows["left out"][is_left_out]) == {"view is Agree"}
    assert rows["view"].tolist() == survey["view"].tolist()


def test_a_remark_names_the_flag_of_its_remedy(survey, capsys):
    assert "Keep as numbers: --read-as age=plain" in run(capsys, "describe survey.csv")
    assert "Treat as missing: --missing-in age=-99" in run(capsys, "describe survey.csv --read-as age=plain")
    assert "Treat as missing" not in run(capsys, "describe survey.csv --read-as age=plain --missing-in age=-99")


def test_other_libraries_tables_keep_their_names(survey):
    table = survey[["spend", "view"]]
    model = mixcore.EMMD(2, kinds={"view": "nominal"}).fit(pa.table(table))
    np.testing.assert_array_equal(model.predict(pa.table(table[["view", "spend"]])), model.labels_)


def test_a_misspelt_name_is_noticed(survey):
    with pytest.warns(mixcore.MixcoreWarning, match='"spnd" to ignore.*Did you mean "spend"'):
        mixcore.EMMD(2, kinds={"spnd": "ignore"}).fit(survey[["spend", "age"]])


def test_ties_are_told_and_undone_and_direct_effects_named(survey, capsys):
    survey = survey[["spend", "view"]].assign(
        tax=np.arange(N) % 37 + 0.5, mood=survey["view"].shift(1, fill_value="Agree")
    )
    survey.assign(**{"all, in €": survey["spend"] + survey["tax"]}).to_csv("tied.csv", index=False)
    undo = run(capsys, "describe tied.csv").splitlines()[-1].partition("To undo it in a fit: ")[2]
    assert '"all, in €" is the total of "spend" and "tax"' in run(capsys, "fit tied.csv")
    assert not main(["fit", "tied.csv", *shlex.split(undo), "--direct-effects", "view:mood", "--save", "model"])
    model = mixcore.load("model")
    assert (type(model), len(model.ties_), model.direct_effects_) == (mixcore.AutoMixture, 0, [("view", "mood")])


@pytest.mark.slow
@pytest.mark.parametrize(("name", "size"), [*FILES.items(), ("uneven_weights", 1)])
def test_the_shared_files_of_tied_columns(shared, capsys, name, size):
    flags = ["--weights", "w"] * (name == "uneven_weights")
    assert not main(["fit", str(shared.SHARED / "inputs" / "structure" / f"{name}.csv"), *flags])
    out = capsys.readouterr().out
    assert out.startswith(f"K = {size} ")
    assert ("skipped questions" in out, "effective sample size" in out) == (name.startswith("skip"), bool(flags))
