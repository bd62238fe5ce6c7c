"""Where a result came from: its table, settings and versions."""

import platform
from importlib.metadata import version

from mixcore._version import __version__
from mixcore.data.weights import SurveyWeights
from mixcore.handover.snippet import as_code
from mixcore.results.dataset import Dataset
from mixcore.results.result import Result


def provenance(result: Result) -> dict[str, str]:
    """What it takes to know where a result came from."""
    model, dataset = result.model, result.dataset
    settings = {name: value for name, value in model.get_params().items() if name not in ("kinds", "random_state")}
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas", "scikit-learn"))
    table = f"{dataset.title}, {len(dataset.table):,} rows."
    return {
        "table": table if dataset.is_frame else f"{table} {dataset.reading.summary}",
        **_choice_of_rows(dataset),
        **({"recodes": " ".join(one.describe() for one in result.recodes)} if result.recodes else {}),
        "columns": "; ".join(f"{dataset.titles.full(name)}: {kind}" for name, kind in model.kinds_.items()),
        "model": f"{result.title if model.solution_.is_unfinished else type(model).__name__}: {model.description_}",
        "fit": f"K = {model.n_components_}, log-likelihood {model.log_likelihood_:,.1f}, "
        f"{model.n_parameters_:,} parameters, BIC {model.bic():,.1f}, ICL {model.icl():,.1f}",
        "settings": ", ".join(f"{name}={as_code(value)}" for name, value in settings.items()),
        "seed": str((result.sweep.settings if result.sweep else model.get_params())["random_state"]),
        "versions": f"Mixcore {__version__}, Python {platform.python_version()}, {libraries}",
    }


def _choice_of_rows(dataset: Dataset) -> dict[str, str]:
    facts = {}
    if (reasons := dataset.reading.left_out) is not None:
        counts = reasons[reasons != ""].value_counts()
        facts["left out"] = "; ".join(f"{count:,} row(s) where {reason}" for reason, count in counts.items())
    if dataset.weight_column is not None:
        weights = dataset.weights
        meaning = f"survey weights. {weights.describe()}" if isinstance(weights, SurveyWeights) else "frequencies"
        facts["weights"] = f"{dataset.weight_column}, as {meaning}"
    return facts
