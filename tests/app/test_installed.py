"""The app, installed as a user would install it and started outside the checkout."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.app.conftest import running_app

pytestmark = pytest.mark.xdist_group("browser")

ROOT = Path(__file__).resolve().parents[2]


def python(*arguments, **options):
    return subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True, text=True, **options)


def install(package, folder):
    """Returns an environment in which Python finds the installed copy, and that copy's app folder."""
    site = folder / "site"
    python("-m", "pip", "install", "--no-deps", "--no-index", "--no-build-isolation", "--target", site, package)
    environment = os.environ | {"PYTHONPATH": str(site)}
    found = python("-c", "from mixcore.utils.paths import APP_FOLDER; print(APP_FOLDER)", cwd=folder, env=environment)
    app_folder = Path(found.stdout.strip())
    assert app_folder.is_relative_to(site.resolve())
    return environment, app_folder


@pytest.mark.slow
def test_the_app_installed_from_git_starts(tmp_path):
    """It is built from the same list of files as the wheel, so one visit will do for both."""
    if not (ROOT / ".git").exists():
        pytest.skip("this copy is not a git checkout")
    environment, app_folder = install(f"git+{ROOT.as_uri()}", tmp_path)
    with running_app(tmp_path, environment):
        assert (app_folder / "assets" / "player" / "player.js").exists()


@pytest.mark.slow
def test_the_installed_app_runs_anywhere(visitor, tmp_path):
    python("-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
    environment, _ = install(next(tmp_path.glob("*.whl")), tmp_path)
    with running_app(tmp_path, environment) as address:
        visitor.open(address)
        table = pd.read_csv(ROOT / "assets" / "examples" / "penguins.csv").filter(regex="_mm|_g")
        visitor.load("birds.csv", table.to_csv(index=False).encode())
        visitor.go("Find K")
        visitor.button("Find K").click()
        expect(visitor.page.get_by_text("3 groups, on")).to_be_visible()
        visitor.go("Clusters")
        visitor.page.get_by_role("tab", name="Take it away").click()
        written = pd.read_csv(visitor.download())
        pd.testing.assert_frame_equal(written[table.columns], table.dropna(how="all", ignore_index=True))
        assert written["class"].nunique() == 3


def test_the_first_page_waits_for_no_slow_import():
    script = "import sys, pages.ui.widgets, pages.panels.columns, pages.panels.loading, pages.panels.welcome as welcome"
    script += "; welcome._rows_alone(); print(*sys.modules)"
    assert not {"scipy", "sklearn", "numba", "prince"} & set(python("-c", script, cwd=ROOT).stdout.split())


def test_the_server_starts_before_pandas_is_loaded():
    script = "import sys, mixcore.cli; from pages.runtime import autosave, cookie, heap, jobs, launcher, visits"
    assert "pandas" not in python("-c", f"{script}; print(*sys.modules)", cwd=ROOT).stdout.split()


def test_a_program_starts_while_another_thread_changes_the_environment():
    """As NumPy's import does, while the launcher starts the compiler and the browser."""
    script = """
import os, threading
from pages.runtime.launcher import run_module

def churn():
    while True:
        for index in range(40):
            os.putenv(f"CHURN_{index}", "1")
        for index in range(40):
            os.unsetenv(f"CHURN_{index}")

threading.Thread(target=churn, daemon=True).start()
print({child.wait() for child in [run_module("this") for _ in range(20)]})
"""
    assert python("-c", script, cwd=ROOT).stdout.strip() == "{0}"
