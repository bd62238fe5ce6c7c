"""Tables whose build passes for groups: columns of people, with one group or three, beside columns that are tied."""

from collections.abc import Callable

import numpy as np
import pandas as pd

Columns = dict[str, np.ndarray]
Build = Callable[[np.random.Generator, np.ndarray], Columns]  # from the rows' groups
BUILDS: dict[str, Build] = {}


def build(function: Build) -> Build:
    BUILDS[function.__name__.replace("_", " ")] = function
    return function


def people(rng: np.random.Generator, groups: np.ndarray) -> Columns:
    """Three to five scores whose groups lie 5.5 deviations apart, and in half the tables a count and a choice."""
    n_rows, n_scores = len(groups), rng.integers(3, 6)
    centres = 5.5 / np.sqrt(2) * np.linalg.qr(rng.normal(size=(n_scores, n_scores)))[0][:3]
    scores = (50 + 6 * (centres[groups] + rng.normal(size=(n_rows, n_scores)))).round(1)
    columns = {f"score {index}": values for index, values in enumerate(scores.T)}
    if rng.random() < 0.5:
        columns |= {"visits": rng.poisson(2 + 2 * groups), "plan": _yes(rng.random(n_rows) < 0.3 + 0.2 * groups)}
    return columns


def tied_table(name: str, n_groups: int, seed: int, missing: float = 0.0) -> tuple[pd.DataFrame, np.ndarray]:
    """A table of 400 to 1,200 rows, and each row's group."""
    rng = np.random.default_rng([seed, n_groups, *name.encode()])
    groups = rng.choice(n_groups, rng.integers(400, 1200), p=rng.dirichlet(np.full(n_groups, 20)))
    table = pd.DataFrame(people(rng, groups) | BUILDS[name](rng, groups))
    return table.mask(rng.random(table.shape) < missing), groups


def _yes(is_yes: np.ndarray) -> np.ndarray:
    return np.where(is_yes, "Yes", "No")


def _choice(rng: np.random.Generator, n_levels: int, n_rows: int) -> np.ndarray:
    return rng.choice(n_levels, n_rows, p=rng.dirichlet(np.full(n_levels, 8)))


def _words(codes: np.ndarray, stem: str) -> np.ndarray:
    return np.array([f"{stem} {letter}" for letter in "QWERTYUIOPASDFGHJKLZXCVBNM"])[codes]


def _correlated(rng: np.random.Generator, n_columns: int, n_rows: int) -> np.ndarray:
    correlation = rng.uniform(0.4, 0.8)
    return np.sqrt(correlation) * rng.normal(size=n_rows) + np.sqrt(1 - correlation) * rng.normal(
        size=(n_columns, n_rows)
    )


def _dummies(codes: np.ndarray, stem: str, first: int = 0) -> Columns:
    return {f"{stem} {level}": (codes == level).astype(int) for level in range(first, codes.max() + 1)}


@build
def nothing_tied(rng: np.random.Generator, groups: np.ndarray) -> Columns:
    return {"region": _words(_choice(rng, 4, len(groups)), "region")}


@build
def dummies(rng: np.random.Generator, groups: np.ndarray) -> Columns:
    return _dummies(_choice(rng, rng.integers(3, 8), len(groups)), "region")


@build
def dummies_less_one(rng: np.random.Generator, groups: np.ndarray) -> Columns:
    return _dummies(_choice(rng, rng.integers(3, 7), len(groups)), "region", first=1)


@build
def two_sets_of_dummies(rng: np.random.Generator, groups: np.ndarray) -> Columns:
    channel = _choice(rng, 3, len(groups))
    in_words = {name: _yes(channel == level) for level, name in enumerate(["web", "by post", "shop"])}
    return in_words | _dummies(_choice(rng, 4, len(groups)), "job")


@build
def dummies_that_follow_the_groups(rng: np.random.Generator, groups: np.ndarray) -> Columns:
    return _dummies(np.where(rng.random(len(groups)) < 0.3, groups, _choice(rng, 4, len(groups))), "region")


@build
def town_and_province(rng: np.random.Generator, groups: np.ndarray) -> Columns:
    town = _choice(rng, rng.integers(8, 20), len(groups))
    return {"town": _words(town, "town"), "province": _words(town % rng.integers(2, 5), "province")}


@build
def town_and_province_with_errors(rng: np.random.Generator, groups: np.ndarray) -> Columns:
    town = _choice(rng, 12, len(groups))
    province = np.where(rng.random(len(groups)) < 0.05, rng.integers(3, size=len(groups)), town % 3)
    return {"town": _words(town, "town"), "province": _words(province, "province")}


@build
def age_and_its_band(rng: np.random.Generator, groups: np.ndarray) -> Columns:
    age = rng.normal(45, 12, len(groups)).clip(16, 95).round()
    return {"age": age, "band": _words(np.digitize(age, [30, 45, 60]), "band"), "senior": _yes(age >= 55)}


@build
def income_and_its_logarithm(rng: np.random.Generator, groups: np.ndarray) -> Columns:
    income = rng.lognormal(10, 0.7, len(groups)).round()
    return {"income": income, "scaled": np.log(income).round(3)}


@build
def questions_that_nearly_agree(rng: np.random.Generator, groups: np.ndarray) -> Columns:
    answer = rng.random(len(groups)) < rng.uniform(0.3, 0.6)
    return {"married": _yes(answer), "partner": _yes(answer ^ (rng.random(len(groups)) < rng.uniform(0.02, 0.1)))}


@build
def a_chain_of_choices(rng: np.random.Generator, groups: np.ndarray) -> Columns:
    codes = [_choice(rng, 4, len(groups))]
    for _ in range(2):
        codes.append(np.where(rng.random(len(groups)) < 0.75, codes[-1], rng.integers(4, size=len(groups))))
    return {name: _words(levels, name) for name, levels in zip(["field", "job", "sector"], codes, strict=True)}


def _skipped(rng: np.random.Generator, is_asked: np.ndarray, as_words: bool) -> Columns:
    answers = rng.random((rng.integers(3, 8), len(is_asked))) < rng.uniform(0.4, 0.7)
    cells = np.where(is_asked, _yes(answers), "No car") if as_words else (answers & is_asked).astype(int)
    return {"car": _yes(is_asked)} | {f"use {index}": column for index, column in enumerate(cells)}


@build
def skipped_with_a_phrase(rng: np.random.Generator, groups: np.ndarray) -> Columns:
    return _skipped(rng, rng.random(len(groups)) < rng.uniform(0.4, 0.8), as_words=True)


@build
def skipped_with_zeros(rng: np.random.Generator, groups: np.ndarray) -> Columns:
    return _skipped(rng, rng.random(len(groups)) < rng.uniform(0.4, 0.8), as_words=False)


@build
def skipped_more_in_one_group(rng: np.random.Generator, groups: np.ndarray) -> Columns:
    return _skipped(rng, rng.random(len(groups)) < 0.4 + 0.2 * groups, as_words=False)


@build
def skipped_amounts_and_counts(rng: np.random.Generator, groups: np.ndarray) -> Columns:
    status, n_rows = _choice(rng, 4, len(groups)), len(groups)
    answers = {
        "pay": rng.lognormal(7, 0.5, n_rows).round(),
        "commute": rng.gamma(4, 8, n_rows).round(1),
        "days off": rng.poisson(4, n_rows),
    }
    return {"status": _words(status, "status")} | {name: cells * (status < 2) for name, cells in answers.items()}


@build
def skipped_ratings_with_no_gate(rng: np.random.Generator, groups: np.ndarray) -> Columns:
    ratings = rng.integers(1, 6, (4, len(groups))) * (rng.random(len(groups)) < 0.6)
    return {f"rating {index}": column for index, column in enumerate(ratings)}


@build
def a_total_and_its_parts(rng: np.random.Generator, groups: np.ndarray) -> Columns:
    parts = rng.lognormal(3, 0.7, (rng.integers(2, 5), len(groups))).round(2)
    return {f"spend {index}": part for index, part in enumerate(parts)} | {"all": parts.sum(axis=0).round(2)}


@build
def a_scale_and_its_items(rng: np.random.Generator, groups: np.ndarray) -> Columns:
    items = 1 + np.digitize(_correlated(rng, 5, len(groups)), [-1.2, -0.4, 0.4, 1.2])
    return {f"item {index}": item for index, item in enumerate(items)} | {"scale": items.mean(axis=0).round(1)}


@build
def a_ratio_and_its_parts(rng: np.random.Generator, groups: np.ndarray) -> Columns:
    debt, income = rng.gamma(3, 3000, len(groups)).round(), rng.lognormal(10, 0.5, len(groups)).round()
    return {"debt": debt, "income": income, "burden": (debt / income).round(3)}


@build
def shares_of_a_whole(rng: np.random.Generator, groups: np.ndarray) -> Columns:
    shares = 100 * rng.dirichlet(rng.uniform(1.5, 6, rng.integers(3, 7)), len(groups))
    return {f"share {index}": share.round(1) for index, share in enumerate(shares.T)}


@build
def figures_of_the_month(rng: np.random.Generator, groups: np.ndarray) -> Columns:
    month = _choice(rng, rng.integers(6, 13), len(groups))
    figures = {name: rng.normal(50, 10, 12).round(2)[month] for name in ("prices", "rate", "confidence")}
    return {"month": _words(month, "month")} | figures


@build
def a_ceiling(rng: np.random.Generator, groups: np.ndarray) -> Columns:
    scores = rng.uniform(86, 97) + 12 * _correlated(rng, rng.integers(2, 5), len(groups))
    return {f"test {index}": score.clip(None, 100).round(1) for index, score in enumerate(scores)}


@build
def a_floor_at_zero(rng: np.random.Generator, groups: np.ndarray) -> Columns:
    scores = rng.uniform(3, 10) + 10 * _correlated(rng, 3, len(groups))
    return {f"symptom {index}": score.clip(0).round(1) for index, score in enumerate(scores)}


@build
def a_detection_limit(rng: np.random.Generator, groups: np.ndarray) -> Columns:
    values = np.exp(rng.uniform(-0.5, 0.2) + 0.8 * _correlated(rng, 3, len(groups)))
    return {f"marker {index}": value.clip(0.5).round(3) for index, value in enumerate(values)}


@build
def measurements_of_few_values(rng: np.random.Generator, groups: np.ndarray) -> Columns:
    age, years = _correlated(rng, 2, len(groups))
    return {
        "age": np.array([17.5, 22, 27, 32, 42, 57])[np.digitize(age, [-1.5, -0.7, 0, 0.6, 1.2])],
        "years": np.array([0.125, 0.75, 1.5, 4, 7, 15])[np.digitize(years, [-1.4, -1, -0.5, 0.1, 0.5])],
    }


@build
def popular_values(rng: np.random.Generator, groups: np.ndarray) -> Columns:
    limit, n_rows = rng.lognormal(8, 0.6, len(groups)), len(groups)
    hours = np.where(rng.random(n_rows) < 0.4, 40, rng.normal(38, 9, n_rows).round())
    return {"limit": np.where(rng.random(n_rows) < 0.6, (limit / 500).round() * 500, limit.round(-1)), "hours": hours}


@build
def a_slipped_cell(rng: np.random.Generator, groups: np.ndarray) -> Columns:
    height = rng.normal(170, 9, len(groups)).round(1)
    weight = (0.6 * height - 30 + rng.normal(0, 8, len(groups))).round(1)
    height[0] *= rng.choice([0.01, 0.1, 10, 100])
    return {"height": height, "weight": weight}
