"""An exported workbook holds the numbers and dates that the reader made of the cells."""

import io
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from mixcore import EMMD, read_table
from mixcore.cli import main
from mixcore.handover.export import to_csv, with_numbers
from mixcore.handover.scoring import read_for
from mixcore.handover.xlsx import to_xlsx
from mixcore.io.options import ReadOptions
from mixcore.io.reader import as_typed, read

AGES = [str(age) for age in range(20, 60)]


def file_of(cells):
    lines = [f"{row / 7:.1f};{cell}".replace(".", ",", 1) for row, cell in enumerate(np.resize(cells, 60))]
    return "\n".join(["x;c", *lines]).encode()


def exported(content, kind="continuous", **options):
    reading = as_typed(read(content, ReadOptions(**options)), content, ReadOptions(**options))
    book = to_xlsx({"rows": with_numbers(reading.original, reading, {"c": kind})})
    return [cell.value for cell in openpyxl.load_workbook(io.BytesIO(book)).active["B"][1:]]


@pytest.mark.parametrize("kind", ["continuous", "ignore"])
@pytest.mark.parametrize(
    ("typed", "written"),
    [
        (["2.460", "871", "1.234,5"], [2460, 871, 1234.5]),
        (["2.460 €", "(15) €"], [2460, -15]),
        (["2.460", "Refused", "NA", "", "-999", *AGES], [2460, "Refused", "NA", None, -999]),
        (["90+", *AGES], ["90+", 20]),
        (["31.01.2024", "01.02.2024 08:30"], [datetime(2024, 1, 31), datetime(2024, 2, 1, 8, 30)]),
        (["1850-03-04", "1950-03-04"], ["1850-03-04", datetime(1950, 3, 4)]),
        *(
            (cells, cells)
            for cells in (["03.04.2021", "05.06.2021"], ["4:35", "12:10"], ["5 €", "7 $"], ["007", "012"])
        ),
        (["2024-01-31T08:00+02:00"], ["2024-01-31T08:00+02:00"]),
    ],
)
def test_cells_in_a_workbook(typed, written, kind):
    assert exported(file_of(typed), kind)[: len(written)] == written


def test_unfitted_codes_stay_text():
    assert exported(file_of(["1,1", "1,10", "1,2"]), "ignore")[:2] == ["1,1", "1,10"]


def test_rows_that_are_left_out_have_their_numbers_too():
    assert exported(file_of(["2.460", "871", "Refused"]), leave_out={"c": [2460]})[:2] == [2460, 871]


def test_a_model_reads_its_numbers_alike_in_an_export_and_in_a_few_rows():
    content = file_of(["2.460", "871", *AGES])
    model = EMMD(1).fit(read_table(content))
    export = to_csv(read(content, ReadOptions(), is_for_export=True).original.assign(probability=0.25))
    for other in (export, b"x;c\n1;2.460\n", b"x,c\n0.5,2460.0\n"):
        assert read_for(model, other, {}).table["c"][0] == 2460


def test_the_shared_file_with_thousands(shared, tmp_path):
    source = shared.SHARED / "inputs" / "faults" / "thousands.csv"
    main(["fit", str(source), "--k", "2", "--out", str(tmp_path / "rows.xlsx")])
    rows = pd.read_excel(tmp_path / "rows.xlsx", engine="openpyxl")
    pd.testing.assert_frame_equal(rows.iloc[:, :2], pd.read_csv(source, sep=";", decimal=",", thousands="."))
