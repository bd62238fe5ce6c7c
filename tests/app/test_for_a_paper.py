"""From one press to poLCA's numbers, and from the page to a manuscript."""

import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from benchmarks.enumeration import POLCA, complete_rows
from mixcore.project.choices import changed

# From poLCA's manual and an independent EM: each smaller class's intercept and slope, and some lines of the fit table.
LOG_ODDS = {"cheating by GPA": [0.1134, -0.8425], "election by party": [-3.81813, 0.79327, 1.16155, -0.57436]}
LINES = {"carcinoma": {"n_parameters": 23, "bic": 697.1357, "g2": 15.26171}, "values": {"entropy": 0.7193}}


@pytest.mark.slow(but=["carcinoma"])
@pytest.mark.parametrize("case", POLCA)
def test_one_press_gives_polcas_log_likelihoods(app, shared, case):
    name, _, covariates, expected = POLCA[case]
    app.upload(complete_rows(case).to_csv(index=False))
    if covariates:
        app.space.use(changed(app.space.dataset, "a covariate", covariates=covariates))
    app.go("find_k")
    if name == "election" or covariates:  # each further K only adds time
        app.test.session_state[f"auto max_components {app.space.dataset.key}"] = max(expected)
    app.set("button_group", "Shape of a class", "standard")
    app.press("Find K")
    result = app.space.table.result
    for size, log_likelihood in expected.items():
        assert result.model.with_components(size).log_likelihood_ == pytest.approx(log_likelihood, abs=0.01)
        assert result.fit_table().loc[size, "log_likelihood"] == pytest.approx(log_likelihood, abs=0.01)
    estimates, line = result.model.parameters().query("parameter == 'log odds'"), result.fit_table().loc[result.size]
    assert estimates["value"].tolist()[2:] == pytest.approx(LOG_ODDS.get(case, []), abs=0.01)
    assert {name: line[name] for name in LINES.get(case, ())} == pytest.approx(LINES.get(case, {}), abs=0.001)
    assert {len(frame.ids) for frame in result.frames} == set(result.model.fits_)


def in_writer(html, folder):
    """The cells of the table that LibreOffice Writer makes of this."""
    (folder / "pasted.html").write_text(html, encoding="utf-8")
    profile = f"-env:UserInstallation={(folder / 'office').as_uri()}"
    command = ["lowriter", profile, "--headless", "--infilter=HTML (StarWriter)", "--convert-to", "fodt", "pasted.html"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    rows = ElementTree.parse(folder / "pasted.fodt").findall(".//{*}table//{*}table-row")
    return [["".join(cell.itertext()).strip() for cell in row] for row in rows]


@pytest.mark.slow
def test_a_table_pastes_into_a_word_processor_and_a_figure_saves_as_svg(visitor, address, tmp_path):
    page, hostile = visitor.page, "=1+1 <b>é</b> -->"
    answers = np.where(np.random.default_rng(0).random((90, 4)) < np.repeat([[0.1], [0.9]], 45, axis=0), "yes", "no")
    visitor.open(address)
    visitor.load("items.csv", pd.DataFrame(answers, columns=[hostile, *"bcd"]).to_csv(index=False).encode())
    visitor.go("Fixed K")
    visitor.button(re.compile("Fit$")).click()
    page.get_by_role("link", name="See the classes").click()
    page.get_by_text("The probabilities as a table").click()
    visitor.settle()

    page.evaluate("addEventListener('paste', (event) => (window.pasted = event.clipboardData.getData('text/html')))")
    page.get_by_test_id("stDataFrame").first.hover()
    visitor.button("Copy table").click()
    page.keyboard.press("Control+V")
    html = page.wait_for_function("window.pasted").json_value()
    table = ElementTree.fromstring(html[html.index("<table") : html.index("</table>") + len("</table>")])
    cells = [[cell.text or "" for cell in row] for row in table.iter("tr")]
    if shutil.which("lowriter"):
        assert in_writer(html, tmp_path) == cells
    assert (len(cells), cells[0][:3], cells[2][:2]) == (10, ["item", "answer", "Class 1"], [hostile, "no"])

    page.get_by_test_id("stPlotlyChart").first.hover()
    with page.expect_download() as arrival:
        page.locator(".modebar-btn[data-title^='Download']").first.click()
    drawing = ElementTree.parse(arrival.value.path()).getroot()
    assert (arrival.value.suggested_filename, drawing.findall(".//{*}image")) == ("profiles.svg", [])
    assert "b: yes" in drawing.itertext()
    assert "Arial" in drawing.find(".//{*}text").get("style")
