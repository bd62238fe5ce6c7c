"""Long questions get short labels that tell them apart."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mixcore.data.titles import Titles
from mixcore.parsing.labels import short_labels

GRID = "How far do you agree with each of these statements?"


@pytest.mark.parametrize("form", ["{} [{}]", "{} - {}", "{} {}"])
def test_the_items_of_a_grid_lose_its_question(form):
    items = ["The staff are kind", "The staff are quick"]
    assert short_labels(["age", *(form.format(GRID, item) for item in items)]) == ["age", *items]


def test_items_that_would_fit_can_lose_their_question_too():
    texts = ["How far do you agree? - Queues put me off", "How far do you agree? - I like to browse"]
    assert short_labels(texts, 110) == texts
    assert short_labels(texts, 110, whole_up_to=32) == ["Queues put me off", "I like to browse"]


def test_questions_that_differ_in_the_middle_keep_that_part():
    labels = short_labels(
        [f"In the last year, how often did you go to the {own} with your family?" for own in ("zoo", "pool")]
    )
    assert ["zoo" in labels[0], "pool" in labels[1]] == [True, True]


@given(st.lists(st.text("ab ?[]-", max_size=30).map(lambda text: GRID[: len(text) * 2] + text), max_size=8))
def test_labels_are_short_and_distinct(names):
    labels = short_labels(names, 20)
    assert len(set(labels)) == len(names)
    assert all(len(label) <= 20 for label in labels)


def test_a_code_is_called_by_its_question_unless_the_user_has_a_label():
    titles = Titles.of(["Q1", "Q2", "age"], {"Q1": "Do you cycle?", "Q2": "Why?", "age": "In years"}, {"Q2": "Reason"})
    assert [*map(titles.short, ["Q1", "Q2", "age"]), titles.full("Q2")] == [
        "Do you cycle?",
        "Reason",
        "age",
        "Q2: Why?",
    ]
