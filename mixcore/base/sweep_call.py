"""How a sweep was called. It stands apart so that a run can hold one without importing any estimator."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class SweepCall:
    """The sweep from which a model was taken. Its cells share starts, so only the same sweep repeats it."""

    settings: dict[str, Any]  # of the template
    sizes: tuple[int, ...]
    models: tuple[str, ...]
    is_stopped: bool = False
