"""Save and load a fitted model, or a whole project."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mixcore.base.estimator import MixtureEstimator
from mixcore.models.registry import MODELS
from mixcore.project.table import Project
from mixcore.storage.archive import pack, unpack
from mixcore.storage.records import RECORDS, WITHOUT_ROWS
from mixcore.storage.values import Decoder, Encoder
from mixcore.utils.errors import InputError
from mixcore.utils.writing import Place, write_atomically


def save(model: MixtureEstimator, target: Place) -> None:
    """Write a fitted estimator to a path or an open binary file. An earlier file is replaced only by a whole one."""
    write_atomically(target, model_bytes(model))


def load(source: Place | bytes) -> Any:
    """The estimator in a file that `save` wrote. Opening a file runs none of its content as code."""
    with _explained():
        model = _content(source, "model")["model"]
        _try_out(model)
    return model


def model_bytes(model: MixtureEstimator) -> bytes:
    if type(model) not in [spec.estimator for spec in MODELS.values()]:
        raise InputError(f"save takes a fitted Mixcore estimator and then a path, not a {type(model).__name__}.")
    if not hasattr(model, "labels_"):
        raise InputError(f"This {type(model).__name__} is not fitted yet, so there is nothing to save. Call fit first.")
    return _bytes("model", {"model": model})


def project_bytes(project: Project) -> bytes:
    return _bytes("project", {"dataset": project.dataset, "runs": project.results, "selected": project.selected})


def load_project(source: Place | bytes) -> Project:
    with _explained():
        content = _content(source, "project")
        project = Project(content["dataset"], content["runs"], content["selected"])
        for result in project.results:
            _try_out(result.model)
            if (
                len(result.model.labels_) != len(result.dataset.table)
                or len(result.class_names) != result.model.n_components_
            ):
                raise ValueError("a result does not match its table")
            if result.notes.reference not in range(result.model.n_components_):
                raise ValueError("a result's notes name a class that it lacks")
            _ = result.classes
        if (
            project.selected not in [None, *(result.number for result in project.results)]
            or not project.dataset.table.size
        ):
            raise ValueError("a part is missing")
    return project


def load_either(content: bytes) -> Any:
    """A project or a model, whichever the file holds."""
    with _explained():
        is_project = unpack(content)[0]["kind"] == "project"
    return load_project(content) if is_project else load(content)


def _bytes(kind: str, content: dict[str, Any]) -> bytes:
    encode = Encoder(RECORDS if kind == "project" else (*RECORDS, *WITHOUT_ROWS))
    return pack(kind, {"content": encode(content), "objects": encode.objects}, encode.arrays)


def _content(source: Place | bytes, kind: str) -> dict[str, Any]:
    manifest, arrays = unpack(source)
    if manifest["kind"] != kind:
        remedy = {
            "project": "Open it on the app's Data page, and save a result's model from the Clusters page.",
            "model": "Use it with mixcore predict or mixcore.load.",
        }[manifest["kind"]]
        raise InputError(f"This file holds a {manifest['kind']}, not a {kind}. {remedy}")
    return Decoder(RECORDS, manifest["objects"], arrays)(manifest["content"])


def _try_out(model: MixtureEstimator) -> None:
    """Parts that do not fit together should fail now, and not in the middle of the user's work."""
    if not -1 <= model.labels_.min() <= model.labels_.max() < model.n_components_:
        raise ValueError("a row has a class that the model lacks")
    model.predict(model.sample(3, 0)[0].reindex(columns=list(model.kinds_)))
    model.describe()


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # zip, JSON and NumPy each have their own, and so has every part that is built
        raise InputError("The file is damaged. Use another copy, or save it again.") from error
