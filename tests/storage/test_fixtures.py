"""The saved files of each released format stand for those that users hold, so they are never written again."""

import hashlib
from pathlib import Path

import pytest

FOLDER = Path(__file__).parent


@pytest.mark.parametrize("name", [*(f"format_{number}" for number in range(1, 7)), "kept_format_4"])
def test_the_files_of_a_released_format_never_change(name):
    lines = (line.split(maxsplit=1) for line in (FOLDER / "SHA256SUMS").read_text().splitlines())
    released = {FOLDER / path: checksum for checksum, path in lines if path.startswith(f"{name}/")}
    present = {path: hashlib.sha256(path.read_bytes()).hexdigest() for path in (FOLDER / name).rglob("[!.]*.*")}
    assert present == released != {}
