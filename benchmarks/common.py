"""What the benchmarks share: timing, peak memory and printing."""

import multiprocessing
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from mixcore import MixcoreWarning

warnings.simplefilter("ignore", MixcoreWarning)

FAMILIES = ("gaussian", "student", "sal")


def seconds(function: Callable[[], Any]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """The function's result, and the peak memory in MB of a process that did nothing else (Linux)."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_with_peak_memory, (function, arguments))


def _with_peak_memory(function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[Any, float]:
    result = function(*arguments)
    status = Path("/proc/self/status").read_text()
    return result, int(status.split("VmHWM:")[1].split()[0]) / 1024


def match_classes(true_labels: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """For each true class, the fitted class that stands for it."""
    return linear_sum_assignment(pd.crosstab(true_labels, labels).to_numpy(), maximize=True)[1]


def show(title: str, lines: Any) -> None:
    """Print records as a Markdown table."""
    table = pd.DataFrame(lines)
    print(f"\n## {title}\n")
    for cells in [table.columns, ["---"] * table.shape[1], *table.astype(object).to_numpy()]:
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
