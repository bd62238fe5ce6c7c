import shlex

import pandas as pd
import pytest

import mixcore
from mixcore.cli import main
from tests.recodes.test_recodes import EVERY_KIND, questionnaire

FLAGS = (
    "--merge-levels town=Ely,Wisbech=Fens --merge-levels size=1,2=1 --merge-levels size=3=2 --merge-levels size=4,5=3 "
    "--reverse mood --scale Trust=t1,t2,-t3 --within-person s1,s2,s3,s4"
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    questionnaire().to_csv("table.csv", index=False)


def test_the_flags_and_those_that_describe_offers_recode_as_the_library_does(capsys):
    main(["describe", "table.csv"])
    clock, ranks = (line.rpartition(": ")[2] for line in capsys.readouterr().out.splitlines() if "look" in line)
    main(shlex.split(f"fit table.csv --k 2 {FLAGS} {ranks} {clock} --save model.mixcore --out fit.csv"))
    main(shlex.split("predict model.mixcore table.csv --out scored.csv"))
    model, fitted = mixcore.load("model.mixcore"), pd.read_csv("fit.csv")
    assert model.recodes_ == mixcore.EMMD(1).fit(mixcore.recode(mixcore.read_table("table.csv"), EVERY_KIND)).recodes_
    assert fitted["class"].tolist() == (model.labels_ + 1).tolist()
    pd.testing.assert_frame_equal(pd.read_csv("scored.csv"), fitted)
    pd.testing.assert_frame_equal(fitted[list(questionnaire())], questionnaire())


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--clock hour", "COLUMN=HOUR"), ("--merge-levels town=Ely", "=NEW"), ("--scale t1,t2", "NAME=")],
)
def test_a_malformed_flag_is_explained(capsys, flags, message):
    assert main(["describe", "table.csv", *flags.split()])
    assert message in capsys.readouterr().err
