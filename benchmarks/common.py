"""What the benchmarks share: timing, peak memory and printing."""

import argparse
import ctypes
import io
import subprocess
import tarfile
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel
from scipy.optimize import linear_sum_assignment

import mixcore
from mixcore import MixcoreWarning

warnings.simplefilter("ignore", MixcoreWarning)

FAMILIES = ("gaussian", "student", "sal")


def published_copula(*arguments: Any, **settings: Any) -> Any:
    return _as_published(mixcore.CopulaMixture(*arguments)).set_params(**settings)


def published_mdgmm(*arguments: Any, **settings: Any) -> Any:
    return _as_published(mixcore.MDGMM(*arguments)).set_params(**settings)


def _as_published(model: Any) -> Any:
    """It may be of an earlier release, which lacks some of these settings."""
    published = {"init": "nsep", "keep": "silhouette", "margins": None}
    return model.set_params(**{name: value for name, value in published.items() if name in model.get_params()})


@contextmanager
def checkout(commit: str) -> Iterator[Path]:
    """A temporary folder with that commit's files."""
    packed = subprocess.check_output(["git", "archive", commit], cwd=Path(__file__).parents[1])
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        archive.extractall(folder, filter="data")
        yield Path(folder)


def seconds(function: Callable[[], Any]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def measured(function: Callable[[], Any]) -> tuple[Any, float, float]:
    """The function's result, its seconds, and the most megabytes that it added to the process (Linux)."""
    ctypes.CDLL("libc.so.6").malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before, start = _peak_megabytes(), time.perf_counter()
    return function(), time.perf_counter() - start, _peak_megabytes() - before


def _peak_megabytes() -> float:
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def match_classes(true_labels: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """For each true class, the fitted class that stands for it."""
    return linear_sum_assignment(pd.crosstab(true_labels, labels).to_numpy(), maximize=True)[1]


def show(title: str, lines: Any) -> None:
    """Print records as a Markdown table."""
    table = pd.DataFrame(lines)
    print(f"\n## {title}\n")
    for cells in [table.columns, ["---"] * table.shape[1], *table.astype(object).to_numpy()]:
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def run_parts(about: str, parts: Sequence[Callable[[int, Parallel], None]], n_seeds: int) -> None:
    """The command line of a benchmark whose parts each take a number of seeds and the workers."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("parts", nargs="+", choices=by_name)
    parser.add_argument("--seeds", type=int, default=n_seeds)
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    for name in options.parts:
        by_name[name](options.seeds, Parallel(options.jobs))
