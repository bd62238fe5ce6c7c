"""Damaged tables and saved files, for a bounded time: each must end in a result or an InputError."""

import argparse
import io
import json
import random
import tempfile
import time
import traceback
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mixcore
from benchmarks.shared_tables import SHARED
from mixcore.handover.export import to_csv
from mixcore.io.options import READINGS, ReadOptions
from mixcore.project.table import Project
from mixcore.results.dataset import Dataset, File
from mixcore.storage.files import load_either

FIXTURES = Path(__file__).parents[1] / "tests" / "storage"
CELLS = [
    *("", '"', ",", ";", "\t", "\n", "\r", "|", " ", "-", "+", ".", ":", "(", ")", "[", "x", "1", "0", "-99", "99"),
    *(
        "1,2",
        "1:00",
        "9" * 30,
        "1e999",
        "inf",
        "<5",
        "5+",
        "1 - a",
        "Refused",
        "NA",
        "Total",
        "é",
        "²",
        "٣",
        "Response",
    ),
]
VALUES = [None, -1, 0, 10**9, 0.5, "", "a", True, [], {}, ["list"], ["array", 0], ["object", 0], ["float", "nan"]]


def damaged_bytes(content: bytes, rng: random.Random) -> bytes:
    data = bytearray(content)
    for _ in range(rng.choice([1, 2, 5, 30])):
        place = rng.randrange(min(len(data), rng.choice([200, 2000, len(data)])) or 1)
        data[place : place + rng.choice([0, 1, 1, 1, 40])] = rng.choice([rng.randbytes(1), rng.choice(CELLS).encode()])
    return bytes(data[: rng.randrange(len(data) + 1)] if rng.random() < 0.2 else data)


def damaged_table(content: bytes, rng: random.Random) -> bytes:
    if content.startswith(b"PK") and rng.random() < 0.7:
        return _with_part(content, rng, lambda name, part: damaged_bytes(part, rng))
    if rng.random() < 0.3:
        pools = [rng.sample(CELLS, rng.randint(1, 4)) for _ in range(rng.randint(1, 6))]
        return "\n".join(",".join(map(rng.choice, pools)) for _ in range(rng.randint(1, 30))).encode()
    return damaged_bytes(content, rng)


def damaged_save(content: bytes, rng: random.Random) -> bytes:
    def change(name: str, part: bytes) -> bytes:
        if name != "manifest.json":
            return damaged_bytes(part, rng)
        manifest = json.loads(part)
        entry = rng.choice([manifest, *manifest["objects"]])
        key = rng.choice(list(entry))
        while isinstance(entry[key], list) and entry[key] and rng.random() < 0.6:
            entry, key = entry[key], rng.randrange(len(entry[key]))
        entry[key] = rng.choice(VALUES)
        return json.dumps(manifest).encode()

    return damaged_bytes(content, rng) if rng.random() < 0.1 else _with_part(content, rng, change)


def _with_part(content: bytes, rng: random.Random, change: Callable[[str, bytes], bytes]) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(file := io.BytesIO(), "w") as target:
        names = source.namelist()
        chosen = "manifest.json" if "manifest.json" in names and rng.random() < 0.7 else rng.choice(names)
        for name in names:
            target.writestr(name, change(name, source.read(name)) if name == chosen else source.read(name))
    return file.getvalue()


def read_table(content: bytes, rng: random.Random) -> None:
    dataset = Dataset.of(File("table", content), ReadOptions())
    to_csv(dataset.reading.original)
    name = rng.choice(list(dataset.reading.original))
    dataset.titles.short(name)
    changes: list[Any] = [remark.change for remark in dataset.reading.findings.remarks]
    changes += [{"read_as": {name: rng.choice(READINGS)}}, {"header_rows": rng.randint(1, 3)}]
    mixcore.infer_kinds(mixcore.read_table(content, **rng.choice(changes)))


def open_save(content: bytes, rng: random.Random) -> None:
    saved = load_either(content)
    for run in saved.results if isinstance(saved, Project) else ():
        _ = run.classes
    if not isinstance(saved, Project):
        saved.describe(), saved.predict(saved.sample(3, 0)[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", choices=["tables", "saves"])
    parser.add_argument("--seconds", type=float, default=120)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if options.target == "tables":
        paths, damage, use = sorted((SHARED / "inputs").glob("[a-z]*.*")), damaged_table, read_table
    else:
        paths, damage, use = sorted(FIXTURES.glob("*/*.mixcore")), damaged_save, open_save
    samples, rng = [path.read_bytes() for path in paths], random.Random(options.seed)
    folder, endings, end = Path(tempfile.mkdtemp()), Counter[str](), time.monotonic() + options.seconds
    print(f"The input under trial, and one for each fault, are kept in {folder}.", flush=True)
    warnings.simplefilter("ignore")
    while time.monotonic() < end:
        (folder / "latest").write_bytes(content := damage(rng.choice(samples), rng))
        try:
            use(content, rng)
            ending = "a result"
        except mixcore.InputError:
            ending = "an InputError"
        except Exception as error:
            place = [own for own in traceback.extract_tb(error.__traceback__) if "site-packages" not in own.filename][
                -1
            ]
            ending = f"{type(error).__name__} at {Path(place.filename).name} line {place.lineno}"
            if ending not in endings:
                (folder / ending).write_bytes(content)
                print(f"{ending}: {str(error)[:120]}", flush=True)
        endings[ending] += 1
    print(dict(endings))
    raise SystemExit(len(endings.keys() - {"a result", "an InputError"}) > 0)


if __name__ == "__main__":
    main()
