import io
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import mixcore
from mixcore.explore.axes import copula_axes, latent_axes, table_axis
from mixcore.explore.colouring import UNCERTAINTY, colour_choices, colour_values
from mixcore.explore.directions import directions
from mixcore.explore.selection import Selection, find_rows, in_area
from mixcore.handover.export import to_csv
from mixcore.handover.report import html_report
from mixcore.handover.snippet import snippet
from mixcore.handover.workbook import classified_rows, selected_rows
from mixcore.io.options import ReadOptions
from mixcore.project.choices import changed, undone
from mixcore.project.subsets import only_these, wider_rows, without_these
from mixcore.project.table import Project
from mixcore.results.dataset import Dataset, File
from mixcore.results.maps import Axis
from mixcore.results.result import Result
from mixcore.storage.files import load_project, project_bytes
from tests.storage import samples

N_ROWS = 2400
STAR = np.array([[(1.6, 0.7)[turn % 2] * f(turn * np.pi / 5) for f in (np.cos, np.sin)] for turn in range(10)])


@cache
def people():
    """The second half repeats the first, so most rows that are not drawn have a drawn copy."""
    rng, size = np.random.default_rng(0), N_ROWS // 2
    group = rng.integers(3, size=size)
    half = pd.DataFrame(
        {
            "x": (3 * group + rng.normal(size=size)).round(3),
            "y": (4 * (group == 1) + rng.normal(size=size)).round(3),
            "z": np.where(rng.random(size) < 0.1, np.nan, rng.normal(size=size).round(3)),
            "shop": np.array(["north", "south", "=web"])[(group + (rng.random(size) < 0.3)) % 3],
            "age": rng.normal(40 + 5 * group, 9).round(1),
        }
    )
    table = pd.concat([half, half], ignore_index=True)
    return table.assign(id=[f"P-{row:04}" for row in range(N_ROWS)], w=rng.uniform(0.3, 3, N_ROWS).round(3))


def read(table, **choices):
    return replace(Dataset.of(File("people.csv", table.to_csv(index=False).encode()), ReadOptions()), **choices)


def fitted(model, dataset):
    model = dataset.configured(model).fit(dataset.table, sample_weight=dataset.weights)
    return Result.numbered(1, "fixed_k", "EM", dataset, model)


@cache
def result_of(name):
    models = {
        "two": mixcore.EMMD(2),
        "three": mixcore.EMMD(3),
        "adjusted": mixcore.EMMD(3, margins="auto"),
        "copula": mixcore.CopulaMixture(2, burn_in=5, n_draws=5, margins=None),
        "latent": mixcore.MDGMM(3, max_iter=1, init="nsep", margins=None),
    }
    role = "adjust_for" if name == "adjusted" else "profile_columns"
    return fitted(models[name], read(people(), id_column="id", weight_column="w", **{role: ("age",)}))


def encircled(points, corners):
    """By the angle that the outline turns through, as seen from each point."""
    rays = (corners @ [1, 1j])[:, None] - points @ [1, 1j]
    with np.errstate(invalid="ignore"):
        return np.abs(np.angle(np.roll(rays, -1, axis=0) / rays).sum(axis=0)) > np.pi


def test_a_lassos_rows_figures_and_download_equal_a_calculation_in_pandas():
    result, table = result_of("three"), people()
    dataset, corners = result.dataset, STAR * [2, 1] + [2, 0.2]
    is_selected = in_area([table_axis(dataset, name, seed) for seed, name in enumerate("xz")], corners)
    expected = encircled(table[["x", "z"]].to_numpy(), corners)
    assert is_selected.tolist() == expected.tolist()
    assert expected.sum() > expected[dataset.shown_positions].sum() > 200

    figures = table[["x", "y", "z", "age"]].join(pd.get_dummies(table["shop"])).assign(gaps=table["z"].isna())
    figures = figures.astype(float)

    def mean(cells):
        return cells.mul(table["w"], axis=0).sum() / cells.notna().mul(table["w"], axis=0).sum()

    lines = result.contrast(is_selected)
    lines = lines.set_index(lines["level"].fillna(lines["column"]).replace("(missing)", "gaps")).loc[figures.columns]
    selected, rest = mean(figures[expected]), mean(figures[~expected])
    variances = mean((figures - mean(figures)) ** 2) + 0.02 * lines["level"].notna()
    np.testing.assert_allclose(lines[["selected", "rest"]], np.column_stack([selected, rest]).astype(float), atol=1e-10)
    np.testing.assert_allclose(lines["difference"], ((selected - rest) / variances**0.5).astype(float), atol=1e-10)

    safe = table.assign(shop=table["shop"].replace("=web", "'=web"))[expected].reset_index(drop=True)
    for source in (dataset, result):
        written = pd.read_csv(io.BytesIO(to_csv(selected_rows(source, Selection.of(dataset, is_selected)))))
        pd.testing.assert_frame_equal(written[table.columns], safe)
        assert written["row"].tolist() == (np.flatnonzero(expected) + 1).tolist()
    assert written["class"].tolist() == (result.model.predict(table[expected]) + 1).tolist()


@pytest.mark.slow(but=["famd", "two", "three"])
@pytest.mark.parametrize("name", ["famd", "two", "three", "adjusted", "copula", "latent"])
def test_a_row_that_is_not_drawn_lies_on_its_drawn_copy(name):
    result = result_of("three" if name == "famd" else name)
    drawn, tolerance = result.dataset.shown_positions, 1e-6
    if name == "famd":
        axes = result.dataset.famd_plane
    elif name == "copula":
        axes, last = copula_axes(result, 1), result.frames[-1].class_maps[1].coordinates
        np.testing.assert_allclose([axis.values for axis in axes], last.T, atol=1e-9)
    elif name == "latent":
        axes = latent_axes(result, "layer 1", (0, 2))
        exact = np.asarray(result.model.transform(people()))[:, 2]
        np.testing.assert_allclose(axes[1].all_values, exact, atol=0.05 * exact.std())
    else:
        axes, tolerance = result.map_axes, 0.03  # a drawn row is placed by a fit that leaves it out
    others = np.setdiff1d((drawn + N_ROWS // 2) % N_ROWS, drawn)
    assert len(others) > 400
    for axis in axes:
        values = axis.all_values
        assert values[drawn].tolist() == axis.values.tolist()
        assert np.abs(values[others] - values[(others + N_ROWS // 2) % N_ROWS]).max() < tolerance * values.std()
    points = np.column_stack([axis.all_values.clip(*axis.limits or (None, None)) for axis in axes])
    corners = STAR * points.std(axis=0) + points.mean(axis=0)
    assert in_area(axes, corners).tolist() == encircled(points, corners).tolist()


def test_a_lasso_may_overshoot_be_turned_or_reach_the_edge():
    across, up, deep = (Axis("", np.array(values, float)) for values in ([0, 9, np.nan], [0, 0, 0], [5, 0, 0]))
    square = [[-1, -1], [1, -1], [1, 1], [-1, 1]]
    assert in_area([across, up], square * 2).tolist() == [True, False, False]
    assert in_area([replace(across, limits=(0, 0.5)), up], square).tolist() == [True, True, False]
    assert in_area([across, up, deep], square, [[0, 0, 1], [0, 1, 0]]).tolist() == [False, True, False]
    assert not in_area([across, up], []).any()


@pytest.mark.parametrize("options_of", [without_these, pytest.param(only_these, marks=pytest.mark.slow)])
def test_leaving_rows_out_is_a_choice_like_any_other(options_of, tmp_path, monkeypatch):
    table = people().head(200)
    dataset = read(table, id_column="id")
    selection = Selection.of(dataset, (table["x"] > 4).to_numpy())
    is_kept = (table["x"] > 4) == (options_of is only_these)
    result = fitted(mixcore.EMMD(2), changed(dataset, "picked rows", options=options_of(dataset, selection)))

    (result,) = load_project(project_bytes(Project(result.dataset, (result,), 1))).results
    assert result.table["id"].tolist() == table["id"][is_kept].tolist()
    assert undone(result.dataset).table.equals(dataset.table)
    assert selection.among(result.dataset).tolist() == (table["x"] > 4)[is_kept].tolist()
    rows = classified_rows(result)
    assert (rows["class"].notna().tolist(), (rows["left out"] == "").tolist()) == (is_kept.tolist(),) * 2
    assert f"{(~is_kept).sum()} row(s) where the row" in html_report(result).decode()
    monkeypatch.chdir(tmp_path)
    (tmp_path / "people.csv").write_bytes(dataset.file.content)
    exec(snippet(result), names := {})
    assert names["classes"].tolist() == rows["class"].dropna().tolist()
    assert "_rows" not in names["model"].reading_  # or a file that it scores would lose those rows


def test_rows_picked_by_number_are_saved():
    run = samples.picked_run()
    (result,) = load_project(project_bytes(Project(run.dataset, (run,), 1))).results
    assert (result.dataset.options, len(result.table)) == (run.dataset.options, 74)


def test_the_way_back_from_a_selection_within_a_selection():
    dataset = read(people().head(50))
    for size in (40, 30, 20):
        selection = Selection.of(dataset, np.arange(len(dataset.table)) < size)
        dataset = changed(dataset, "within", options=only_these(dataset, selection))
    sizes = []
    while dataset.options.only_rows:
        dataset = changed(dataset, "back", options=replace(dataset.options, only_rows=wider_rows(dataset)))
        sizes.append(len(dataset.table))
    assert sizes == [30, 40, 50]


def test_a_selected_person_has_all_their_rows():
    visits = pd.DataFrame({"who": list("abcabcdd"), "x": np.arange(8.5, 16)})
    dataset = Dataset.of(read(visits).file, ReadOptions(one_row_per="who"))
    selection = Selection.of(dataset, (dataset.table["who"] == "b").to_numpy())
    assert selected_rows(dataset, selection)["row"].tolist() == [2, 5]
    assert find_rows(dataset, "row 5").tolist() == [1]
    assert changed(dataset, "", options=without_these(dataset, selection)).table["who"].tolist() == list("acd")


@pytest.mark.parametrize("rows", ["0", "3-2", "a", "1,,2", [1.5], [0], [True], "201", "1-200"])
def test_faulty_row_numbers_are_refused(rows):
    with pytest.raises(mixcore.InputError, match=r"(?i)row"):
        mixcore.read_table(read(people().head(200)).file.content, drop_rows=rows)


@pytest.mark.parametrize("rows", [[], [True, False], [-1], [N_ROWS], "x", np.ones(N_ROWS, bool), None])
def test_a_contrast_needs_some_rows_and_a_rest(rows):
    with pytest.raises(mixcore.InputError):
        result_of("three").contrast(rows)


def test_a_row_is_found_by_its_id_or_its_number():
    table = people().head(30).assign(id=np.arange(30)[::-1] + 10)
    dataset = replace(Dataset.of(read(table).file, ReadOptions(drop_rows="1-2")), id_column="id")
    assert [find_rows(dataset, text).tolist() for text in ("12", "Row 12", "5")] == [[25], [9], [2]]
    assert find_rows(result_of("three").dataset, " p-2001 ").tolist() == [2001]
    for text, message in (("2", "left out"), ("99", "No row"), ("Ann", "No row")):
        with pytest.raises(mixcore.InputError, match=message):
            find_rows(dataset, text)


def test_colours_and_arrows():
    result, table = result_of("three"), people()
    dataset = result.dataset
    assert list(colour_choices(dataset, result)) == [UNCERTAINTY, "x", "y", "z", "shop", "age", "w"]
    np.testing.assert_allclose(
        colour_values(dataset, result, UNCERTAINTY)[0], 1 - result.model.predict_proba(table).max(axis=1), atol=1e-12
    )
    axes = [table_axis(dataset, name, 0) for name in "xy"]
    arrows = {arrow.title.partition(" ")[0]: arrow for arrow in directions(dataset, axes)}
    covariances = dataset.shown[["x", "y"]].cov(ddof=0)
    assert set(arrows) == {"x", "y", "shop"}
    np.testing.assert_allclose(
        arrows["y"].head - arrows["y"].tail, 2 * covariances["y"] / covariances.loc["y", "y"] ** 0.5
    )


def test_rows_that_were_picked_by_number_cannot_be_renumbered():
    dataset = Dataset.of(read(people().head(200)).file, ReadOptions(drop_rows="1-2"))
    with pytest.raises(mixcore.InputError, match="renumber"):
        changed(dataset, "no header", options=replace(dataset.options, header=False))
    assert len(changed(dataset, "all", options=ReadOptions(header=False)).table) == 201
