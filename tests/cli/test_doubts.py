"""Each doubt about the rows comes with flags, and those flags give the right result."""

import io
import re
import shlex

import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import mixcore
from mixcore.cli import main


@pytest.fixture
def folder(shared, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return shared.SHARED / "inputs" / "structure"


def run(capsys, *arguments):
    code = main([*map(str, arguments)])
    out, err = capsys.readouterr()
    assert not code, err
    return out, err


@pytest.mark.parametrize(
    ("name", "doubt", "result"),
    [
        ("straight_liners", "47 of the 600 rows", "K = 3 .* 553 rows"),
        ("duplicated_rows_x10", "1,350 of the 1,500 rows", "K = 1 .* 150 rows"),
        ("imputations_stacked", 'Column ".id" repeats', "K = . .* 200 rows"),
        ("long_format", 'Column "subject" repeats', "K = 2 .* 150 rows"),
        ("pattern_counts", 'Column "Freq" may say', r"(?s)K = 2 .*Class sizes: 1,[23]\d\d, [67]\d\d\n"),
        ("dates", 'Column "joined": dates', "K = 2 "),
    ],
)
def test_the_remedy_of_the_one_doubt_gives_the_groups(folder, capsys, name, doubt, result):
    file = folder / f"{name}.csv"
    (line,) = re.findall("Check: (.*)", run(capsys, "describe", file)[0])
    assert line.startswith(doubt)
    out, err = run(capsys, "fit", file, *shlex.split(line[line.index(" --") :]), "--out", "rows.csv")
    assert re.match(result, out)
    assert doubt not in err
    rows = pd.read_csv("rows.csv")
    pd.testing.assert_frame_equal(rows.iloc[:, : len((typed := pd.read_csv(file)).columns)], typed)
    if (truth := folder / "truth" / file.name).exists():
        is_kept = rows["class"].notna()
        assert adjusted_rand_score(pd.read_csv(truth).iloc[:, -1][is_kept], rows["class"][is_kept]) > 0.75


def test_a_slip_is_named_and_leaves_k_as_it_is(folder, capsys):
    table = pd.read_csv(folder / "slip.csv")
    out, err = run(capsys, "fit", folder / "slip.csv")
    assert "17000 in row 8" in err
    assert out.startswith(f"K = {mixcore.AutoMixture().fit(table.drop(7)).n_components_} ")


def test_the_shared_files_of_scales_durations_and_text_views(folder):
    table = mixcore.read_table(folder / "scale_orders.csv")
    assert [table[name].cat.categories.tolist() for name in table.columns[:5]] == [
        ["past 3 months", "3-6 months", "6 months - 1 year", "longer than 1 year"],
        ["less_1_week", "1_3_weeks", "longer_2_months"],
        ["very_dissatisfied", "somewhat_dissatisfied", "neither_satisfied"],
        ["Very unfavorable", "Somewhat unfavorable", "Somewhat favorable", "Very favorable"],
        ["No, not at all", "Yes, somewhat", "Yes, very"],
    ]
    assert (mixcore.infer_kinds(table)["height"], sorted(set(table["height"]))) == ("continuous", [64, 67, 70, 73])
    hours = mixcore.read_table(folder / "long_durations.sav").max(numeric_only=True).max() / 3600
    assert 49 <= hours < 50
    assert "str" in mixcore.read_table(folder / "string_view.parquet").dtypes.tolist()


def test_covariates_inside_the_fit_find_the_shared_files_odds(folder):
    table = mixcore.read_table(folder / "groups_and_covariates.csv")
    model = mixcore.AutoMixture(covariates=["site", "exposure"], kinds={"outcome": "ignore"}).fit(table)
    odds = mixcore.analysis.covariate_effects(model, table).set_index("column")["estimate"].abs()
    assert (model.n_components_, odds["site"], odds["exposure"]) == pytest.approx((2, 2, 1), abs=0.3)


def test_a_model_of_joined_rows_scores_a_person_with_fewer_visits(folder, capsys):
    flags = "--one-row-per", "subject", "--spread-by", "visit", "--k", 2, "--save", "model", "--out", "rows.csv"
    run(capsys, "fit", folder / "long_format.csv", *flags)
    rows = pd.read_csv("rows.csv")
    for few in (rows[:1], rows[rows["visit"] < 3][:40]):
        few.iloc[:, :5].to_csv("few.csv", index=False)
        scored = pd.read_csv(io.StringIO(run(capsys, "predict", "model", "few.csv")[0]))
        assert scored["class"].tolist() == few["class"].tolist()


def test_an_order_with_commas_in_its_levels_goes_through_its_flag(tmp_path, capsys):
    levels = ["Poor", "Good", "Excellent", "Hard to rate, it varies"]
    pd.DataFrame({"x": [row / 7 for row in range(40)], "view": levels * 10}).to_csv(
        file := tmp_path / "a.csv", index=False
    )
    (line,) = re.findall("Check: (.*)", run(capsys, "describe", file)[0])
    out = run(capsys, "describe", file, *shlex.split(line[line.index(" --") :]))[0]
    assert (bool(re.search("view +ordinal", out)), "Check:" in out) == (True, False)
