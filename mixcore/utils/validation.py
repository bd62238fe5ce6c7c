"""Checks of an option's value. Each raises an InputError that names the option."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from mixcore.utils.errors import InputError


def as_generator(random_state: Any) -> np.random.Generator:
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31)
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError) as error:
        raise InputError(f"random_state is {random_state!r}. Use a whole number, 0 or more, or None.") from error


def check_choice(option: str, value: object, choices: Collection[object]) -> None:
    if not isinstance(value, str | bool | np.bool_ | None) or value not in choices:
        raise InputError(f"{option} is {value!r}. Use one of: {', '.join(map(repr, choices))}.")


def check_tolerance(value: object) -> None:
    if not (isinstance(value, Real) and float(value) >= 0):
        raise InputError(f"tol is {value!r}. Use a number, 0 or more.")


def check_whole_number(option: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{option} is {value!r}. Use a whole number, {least} or more.")


def check_level(level: object) -> None:
    if not isinstance(level, float) or not 0 < level < 1:
        raise InputError(f"level is {level!r}. Use a number between 0 and 1, such as 0.95.")
