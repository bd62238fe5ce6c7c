"""What format 1 stores of each class.

The names and parts listed here are the file format. If a class changes, keep its parts as they are and
convert in its record, so that every file ever saved still opens.
"""

from typing import Any

import numpy as np

from mixcore.base.criteria import Criteria
from mixcore.base.estimator import Solution
from mixcore.data.kinds import Guess
from mixcore.data.rows import Rows
from mixcore.data.schema import CategoricalColumn, ContinuousColumn, CountColumn, Schema
from mixcore.distributions.continuous.gaussian import Gaussian
from mixcore.distributions.continuous.sal import SAL
from mixcore.distributions.continuous.student import Student
from mixcore.distributions.covariance.scales import Scales
from mixcore.distributions.discrete.product import Discrete
from mixcore.distributions.mixture import Mixture
from mixcore.distributions.outliers import Noise, Trimmed
from mixcore.io.options import Findings, ReadOptions
from mixcore.io.reader import Reading
from mixcore.models.auto.composite import Composite
from mixcore.models.auto.estimator import AutoMixture
from mixcore.models.auto.transforms import View, Warp
from mixcore.models.auto.verdict import Verdict
from mixcore.models.copula.columns import Layout
from mixcore.models.copula.estimator import CopulaMixture
from mixcore.models.copula.model import CopulaModel
from mixcore.models.em.demmd import DEMMD
from mixcore.models.em.emmd import EMMD
from mixcore.models.em.engine import Specification
from mixcore.models.mdgmm.architecture import Node
from mixcore.models.mdgmm.estimator import MDGMM
from mixcore.models.mdgmm.layers import ColumnLayer, Layer
from mixcore.models.mdgmm.links import Binomial, Multinomial, OrderedLogit, Poisson
from mixcore.models.mdgmm.network import Network
from mixcore.results.dataset import Dataset, File
from mixcore.results.run import Run, SweepCall
from mixcore.storage.values import Record

_FITTED = "n_features_in_ feature_names_in_ kinds_ history_ n_iter_ _table_notes _groups _unweighted_rows"


def _plain(name: str, kind: type, parts: str) -> Record:
    return Record(name, kind, lambda value: {part: getattr(value, part) for part in parts.split()}, kind)


def _estimator(kind: Any, own: str) -> Record:
    """Its settings, what its fit recorded, and its solution, from which the other attributes follow."""
    attributes = {name.strip("_"): name for name in f"{_FITTED} {own}".split()}

    def parts(model: Any) -> dict[str, Any]:
        settings = model.get_params()
        if isinstance(settings["random_state"], np.random.Generator | np.random.RandomState):
            settings["random_state"] = None  # the fit has moved it on, so it could not repeat the fit anyway
        state = {part: getattr(model, name) for part, name in attributes.items() if hasattr(model, name)}
        return {"settings": settings, "solution": model._solution} | state

    def build(settings: dict[str, Any], solution: Solution, **state: Any) -> Any:
        model = kind(**settings)
        vars(model).update({attributes[part]: value for part, value in state.items()})
        model._adopt(solution)
        return model

    return Record(kind.__name__, kind, parts, build)


_LAYER, _LINK = "weights means loadings noise ids", "lines parameters n_intercepts"
RECORDS = (
    _plain("continuous column", ContinuousColumn, "name centre scale step"),
    _plain("categorical column", CategoricalColumn, "name kind levels frequencies"),
    _plain("count column", CountColumn, "name mean deviation"),
    _plain("schema", Schema, "columns"),
    _plain("rows", Rows, "continuous codes counts weights"),
    _plain("scales", Scales, "matrices precisions log_dets roundings covariance ranks"),
    _plain("Gaussian", Gaussian, "centres scales"),
    _plain("Student", Student, "centres scales degrees"),
    _plain("SAL", SAL, "centres scales skews softening"),
    _plain("discrete", Discrete, "probabilities rates natural"),
    _plain("noise", Noise, "weight lows widths"),
    _plain("trimmed", Trimmed, "threshold gain"),
    _plain("mixture", Mixture, "schema weights continuous discrete ids equal_weights outliers"),
    _plain("specification", Specification, "regularize covariance equal_weights noise trim"),
    _plain("layout", Layout, "schema"),
    _plain(
        "copulas",
        CopulaModel,
        "layout structure weights means deviations probabilities rates correlations ids n_points",
    ),
    _plain("node", Node, "chain depth"),
    _plain("layer", Layer, _LAYER),
    _plain("column layer", ColumnLayer, _LAYER),
    _plain("binomial link", Binomial, f"{_LINK} trials"),
    _plain("Poisson link", Poisson, _LINK),
    _plain("multinomial link", Multinomial, _LINK),
    _plain("ordered link", OrderedLogit, _LINK),
    _plain("network", Network, "schema name layers links n_points"),
    _plain("warp", Warp, "line pole width centre scale"),
    _plain("view", View, "schema warps"),
    _plain("composite", Composite, "view inner classes"),
    _plain("verdict", Verdict, "n_components runner_up strength headline reasons evidence"),
    _plain("criteria", Criteria, "log_likelihood n_parameters n_rows entropy"),
    _plain("solution", Solution, "model criteria labels converged notes"),
    _estimator(DEMMD, "_specification _rungs _ladder n_components_competition_"),
    _estimator(EMMD, "_specification"),
    _estimator(CopulaMixture, "_posterior acceptance_rates_"),
    _estimator(MDGMM, "silhouette_ kept_iteration_"),
    _estimator(AutoMixture, "verdict_ candidates_ description_ _by_size"),
    _plain("file", File, "name content token"),
    _plain(
        "read options",
        ReadOptions,
        "sheet encoding separator quotes decimal header skip_rows skip_footer keep_empty_rows missing not_missing "
        "text_columns merge_spellings",
    ),
    _plain("findings", Findings, "settings notes doubts sheets suspect_codes"),
    _plain("reading", Reading, "table original findings"),
    _plain("guess", Guess, "kind reason"),
    _plain("dataset", Dataset, "file options reading guesses chosen_kinds orders id_column label_column"),
    _plain("sweep call", SweepCall, "settings sizes models is_stopped"),
    _plain("run", Run, "number page title dataset model sweep names"),
)
