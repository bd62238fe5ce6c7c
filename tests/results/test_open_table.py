from mixcore import EMMD, Result, load_example
from mixcore.project.table import OpenTable


def test_a_project_that_is_opened_again_selects_its_own_result():
    birds = load_example("penguins").filter(regex="_mm").dropna()
    first = Result(EMMD(3).fit(birds), birds)
    table = OpenTable(first.dataset)
    table.keep(first)
    saved = table.as_project()
    table.keep(Result.numbered(2, "", "Two classes", first.dataset, EMMD(2).fit(birds)))
    table.merge(saved)
    assert (table.selected, len(table.results)) == (1, 2)
