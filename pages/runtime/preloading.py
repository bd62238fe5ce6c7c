"""The first page needs neither the estimators nor Plotly. Both are loaded while the visitor reads it."""

import importlib
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import streamlit as st

from mixcore.utils.paths import ASSETS

if TYPE_CHECKING:
    from mixcore.results.result import Result

_PREPARING = ThreadPoolExecutor(max_workers=1, thread_name_prefix="mixcore-prepare")


def load_estimators() -> None:
    """Call this before importing any. Threads that enter a package at different modules can see it half loaded."""
    importlib.import_module("mixcore.storage.files")
    importlib.import_module("prince")


@cache
def load_sampler() -> threading.Thread:
    """Read the copula's kernels from Numba's cache, or compile them if the launcher has not done so yet."""
    thread = threading.Thread(
        target=lambda: importlib.import_module("mixcore.models.copula.compiling").compile_kernels(), daemon=True
    )
    thread.start()
    return thread


def prepare(result: "Result") -> None:
    """Work out what the Clusters page opens with, while the visitor is still watching the fit."""
    _PREPARING.submit(lambda: (result.suggested_names, result.rules))


def prepare_lasso(result: "Result") -> None:
    """Place the rows that a copula's or a latent map does not draw, while the visitor is still looking at it."""
    from mixcore.explore.axes import place_all_rows

    _PREPARING.submit(place_all_rows, result)


def preload() -> None:
    script, paths = _begin()
    st.components.v2.component("mixcore_preload", js=script)(key="preload", data=paths)


@cache
def _begin() -> tuple[str, list[str]]:
    """Start the server's part. Returns the browser's script, and the files that it is to load."""
    threading.Thread(target=load_estimators).start()
    served = Path(st.__file__).parent / "static"
    paths = [path.relative_to(served).as_posix() for path in served.glob("static/js/PlotlyChart.*.js")]
    return (ASSETS / "preload.js").read_text(encoding="utf-8"), paths
