import io

import numpy as np
import pandas as pd
import pytest

import mixcore
from mixcore import DEMMD, AutoMixture, load, read_table
from mixcore.cli import main
from mixcore.selection import repeat_search
from mixcore.utils.paths import ASSETS

PENGUINS = str(ASSETS / "examples" / "penguins.csv")


def test_fit_writes_the_librarys_labels_beside_the_original_rows(tmp_path, capsys):
    ignored = ["--ignore", "species", "--ignore", "sex", "--kind", "year=ignore"]
    assert main(["fit", PENGUINS, *ignored, "--out", str(tmp_path / "labels.csv")]) == 0
    assert "\n3 groups, on " in capsys.readouterr().out
    written, table = pd.read_csv(tmp_path / "labels.csv"), read_table(PENGUINS)
    pd.testing.assert_frame_equal(written[table.columns], table)
    expected = AutoMixture().fit_predict(table.drop(columns=["species", "sex", "year"]))
    assert (written["class"] == expected + 1).all()


@pytest.mark.parametrize(
    ("flags", "kind", "words"),
    [
        ([], AutoMixture, "K  log_likelihood"),
        (["--margins", "body_mass_g=log"], AutoMixture, "body_mass_g: a skewed measurement, on a log scale"),
        (["--family", "gaussian"], DEMMD, "K = 3 by bic"),
        (["--margins", "auto", "--covariance", "auto"], DEMMD, "adapted margins"),
    ],
)
def test_the_flags_choose_the_model_and_what_is_saved_has_a_ladder(flags, kind, words, tmp_path, capsys):
    ignored = [word for name in ("species", "sex", "year") for word in ("--ignore", name)]
    assert main(["fit", PENGUINS, *ignored, *flags, "--save", str(tmp_path / "model.mixcore")]) == 0
    assert words in capsys.readouterr().out
    model = load(tmp_path / "model.mixcore")
    assert type(model) is kind
    assert model.with_components(2).ladder_.query("selected")["n_components"].item() == 2


def test_a_fixed_k_with_trimming_exports_the_flagged_rows(tmp_path, capsys):
    options = ["--k", "3", "--covariance", "EEE", "--outliers", "trim", "--trim", "0.1"]
    assert main(["fit", PENGUINS, *options, "--out", str(tmp_path / "labels.csv")]) == 0
    assert "outliers: 34" in capsys.readouterr().out
    written = pd.read_csv(tmp_path / "labels.csv")
    assert (written["outlier"] == "yes").sum() == 34
    assert set(written["class"]) == {1, 2, 3}


def test_a_copula_mixture(capsys):
    assert main(["fit", PENGUINS, "--model", "copula", "--k", "2", "--burn-in", "10", "--draws", "10"]) == 0
    output = capsys.readouterr()
    assert "K = 2 (copula, heteroscedastic, 344 rows)" in output.out
    assert "chains have not mixed" in output.err


def test_an_mdgmm(capsys):
    assert main(["fit", PENGUINS, "--model", "mdgmm", "--k", "2", "--dimensions", "2,1"]) == 0
    assert "K = 2 (M1DGMM, 344 rows)" in capsys.readouterr().out


def test_a_recommendation_is_saved_and_predicts_the_same_rows(tmp_path, capsys):
    faithful, model, rows = str(ASSETS / "examples" / "faithful.csv"), str(tmp_path / "m.mixcore"), tmp_path / "a.xlsx"
    assert main(["fit", faithful, "--model", "auto", "--save", model, "--out", str(rows)]) == 0
    assert "2 groups, on strong evidence" in capsys.readouterr().out
    assert main(["predict", model, faithful]) == 0
    pd.testing.assert_frame_equal(
        pd.read_csv(io.StringIO(capsys.readouterr().out)), pd.read_excel(rows, engine="openpyxl")
    )
    assert main(["predict", model, PENGUINS]) == main(["predict", model, faithful, "--out", model]) == 2


def test_benchmark_writes_its_estimates_and_plots(tmp_path, capsys):
    files = ["--out", str(tmp_path / "all.csv"), "--plots", str(tmp_path / "all.html")]
    assert main(["benchmark", "B4", "--repetitions", "3", "--algorithms", "em", "cem", *files]) == 0
    assert "Correlation of the estimates" in capsys.readouterr().out
    assert len(pd.read_csv(tmp_path / "all.csv")) == 3 * 3 * 2 * 6  # repetitions, methods, classes, parameters
    assert (tmp_path / "all.html").read_text("utf-8").count('class="plotly-graph-div"') == 4


def test_a_terminal_gets_a_progress_bar(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr("sys.stderr", terminal)
    monkeypatch.setattr("mixcore.base.progress.BAR_DELAY", 0)
    main(["fit", PENGUINS, "--family", "sal"])
    assert "fitting: " in terminal.getvalue()


def test_describe_shows_guesses_and_takes_overrides(tmp_path, capsys):
    path = tmp_path / "messy.csv"
    path.write_text("Survey\nx;size\n1,5;b\n2,5;a\n3,25;c\n4,5;a\n-999;b\n", encoding="utf-16")
    main(["describe", str(path)])
    output = capsys.readouterr().out
    for expected in ("5 rows", "utf-16", "semicolon", "decimal: comma", '"Survey"', '"-999"', "no known order"):
        assert expected in output
    main(["describe", str(path), "--missing=-999", "--order", "size=c,b,a"])
    output = capsys.readouterr().out
    assert "declared missing" in output
    assert "ordinal" in output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "absent.csv"], "Cannot open"),
        (["fit", PENGUINS, "--kind", "beak=count"], "names no column"),
        (["fit", PENGUINS, "--kind", "bill_depth_mm=count"], "not a whole number"),
        (["fit", PENGUINS, "--out", PENGUINS], "would be overwritten"),
        (["fit", PENGUINS, "--out", "absent/labels.csv"], "Cannot write"),
        (["fit", PENGUINS, "--model", "emmd"], "Give --k"),
        (["fit", PENGUINS, "--outliers", "noise"], "--outliers is not an option of --model demmd"),
        (["predict", PENGUINS, PENGUINS], "not a Mixcore file"),
        (["benchmark", "U10"], "no scenario 'U10'"),
        (["benchmark", "--rows", "3"], "from 30"),
        (["app", "--port", "99999"], "--port is 99999"),
    ],
)
def test_a_mistake_gets_a_message_and_status_2(arguments, message, capsys):
    assert main(arguments) == 2
    assert message in capsys.readouterr().err


def test_the_verdict_names_a_known_column_and_a_saved_model_scores_beyond_it(tmp_path, capsys):
    ignored, saved = ["--ignore", "sex", "--ignore", "year"], str(tmp_path / "model.mixcore")
    main(["fit", PENGUINS, *ignored, "--ignore", "species"])
    assert "--adjust-for species" in capsys.readouterr().out
    main(["fit", PENGUINS, *ignored, "--adjust-for", "species", "--covariates", "island", "--k", "2", "--save", saved])
    assert "island = Dream" in capsys.readouterr().out
    main(["predict", saved, PENGUINS])
    assert (pd.read_csv(io.StringIO(capsys.readouterr().out))["class"] == load(saved).labels_ + 1).all()
    assert main(["fit", PENGUINS, "--model", "copula", "--adjust-for", "species"]) != 0
    assert "--adjust-for is not an option of --model copula" in capsys.readouterr().err


def test_bounds_edits_and_the_comparison_of_groups_have_flags(capsys):
    ignored = ["--ignore", "species", "--ignore", "year"]
    main(
        [
            "fit",
            PENGUINS,
            *ignored,
            "--ignore",
            "sex",
            "--min-k",
            "4",
            "--max-k",
            "4",
            "--min-share",
            "0.1",
            "--merge",
            "1,2",
        ]
    )
    assert "3 classes, as edited" in capsys.readouterr().out
    main(["fit", PENGUINS, *ignored, "--same-classes", "sex"])
    assert "their profiles differ (p < 0.001)" in capsys.readouterr().out


def test_repeats_are_the_librarys_and_are_saved(tmp_path, capsys):
    path, saved = str(ASSETS / "examples" / "faithful.csv"), str(tmp_path / "model.mixcore")
    assert main(["fit", path, "--repeats", "2", "--seed", "3", "--save", saved]) == 0
    table, verdict = read_table(path), load(saved).verdict_
    expected = repeat_search(AutoMixture(random_state=3).fit(table), table, 2, random_state=3).verdict_
    assert "K = 2 was found in 2 of 2 repeats" in capsys.readouterr().out
    pd.testing.assert_frame_equal(verdict.evidence, expected.evidence)


@pytest.mark.parametrize(
    ("flags", "message"), [("--repeats -1", "such as 10"), ("--repeats 3 --k 2", "--model emmd does not give")]
)
def test_repeats_that_make_no_sense_are_refused_before_the_fit(flags, message, capsys):
    assert main(["fit", PENGUINS, *flags.split()]) == 2
    assert message in capsys.readouterr().err


def test_a_search_that_ends_at_its_largest_k_names_the_flag(capsys):
    main(["fit", PENGUINS, "--model", "demmd", "--max-k", "2"])
    assert "Raise --max-k" in capsys.readouterr().err


def test_redirected_rows_keep_their_letters_under_a_local_code_page(tmp_path, monkeypatch):
    table = pd.DataFrame({"x": np.arange(30) / 7, "name": "Łukasz 田中"})
    table.to_csv(tmp_path / "rows.csv", index=False)
    mixcore.save(mixcore.EMMD(1).fit(table[["x"]]), tmp_path / "model.mixcore")
    with (tmp_path / "out.csv").open("w", encoding="cp1252") as output, monkeypatch.context() as patch:
        patch.setattr("sys.stdout", output)
        assert main(["predict", str(tmp_path / "model.mixcore"), str(tmp_path / "rows.csv")]) == 0
    assert set(pd.read_csv(tmp_path / "out.csv")["name"]) == {"Łukasz 田中"}


def test_describe_flags_an_infinite_value(tmp_path, capsys):
    (tmp_path / "rows.csv").write_text("a,b\n1.5,2\ninf,3\n2.5,5\n0.5,4\n")
    assert main(["describe", str(tmp_path / "rows.csv")]) == 0
    assert 'Check: A fit would stop here. Column "a"' in capsys.readouterr().out


def test_the_papers_mdgmm_has_its_flags(tmp_path):
    flags = "--model mdgmm --k 2 --dimensions 2 --init nsep --keep silhouette --margins none --save"
    assert main(["fit", PENGUINS, *flags.split(), str(tmp_path / "model.mixcore")]) == 0
    assert mixcore.load(tmp_path / "model.mixcore").margins is None


@pytest.mark.parametrize("factor", [1, 10])
def test_scoring_numbers_in_other_units_gets_a_warning(tmp_path, capsys, factor):
    table = mixcore.load_example("penguins").filter(regex="_mm").dropna()
    mixcore.save(mixcore.EMMD(3).fit(table), tmp_path / "model.mixcore")
    table.assign(bill_depth_mm=factor * table["bill_depth_mm"]).to_csv(tmp_path / "new.csv", index=False)
    main(["predict", str(tmp_path / "model.mixcore"), str(tmp_path / "new.csv"), "--out", str(tmp_path / "out.csv")])
    assert capsys.readouterr().err.count("in 342 of 342 rows, so their classes mean little") == (factor == 10)
