"""What a saved file holds of each class.

The record names and the keys here are the file format, and never change. When an attribute is renamed, map its old key
to it. A key that a later format added needs a default in its class, so that earlier files still open.
"""

import dataclasses
from typing import Any

from mixcore.base.criteria import Criteria
from mixcore.base.estimator import Solution
from mixcore.base.sweep_call import SweepCall
from mixcore.data.columns import CategoricalColumn, ContinuousColumn, CountColumn
from mixcore.data.kinds import Guess
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.covariance.factor import FactorScales
from mixcore.distributions.covariance.scales import Scales
from mixcore.distributions.independent import Independent
from mixcore.distributions.margins.adapted import AdaptedMixture, Part
from mixcore.distributions.margins.margin import DiscreteMargin, MeasurementMargin, ThresholdMargin
from mixcore.distributions.margins.transforms import Transform
from mixcore.distributions.mixture import Mixture
from mixcore.distributions.outliers import Noise, Trimmed
from mixcore.distributions.registry import DISCRETE, FAMILIES
from mixcore.io.findings import CHECK, Findings, Remark
from mixcore.io.options import ReadOptions
from mixcore.io.reader import Reading
from mixcore.models.auto.composite import ColumnTransform, Composite, TableTransform
from mixcore.models.auto.estimator import Grouping
from mixcore.models.auto.verdict import Verdict
from mixcore.models.copula.columns import CopulaColumns
from mixcore.models.copula.model import CopulaModel
from mixcore.models.em.engine import ModelConstraints
from mixcore.models.mdgmm.architecture import Node
from mixcore.models.mdgmm.layers import ColumnLayer, Layer
from mixcore.models.mdgmm.links import BinomialLink, MultinomialLink, OrderedLogitLink, PoissonLink
from mixcore.models.mdgmm.network import Network
from mixcore.models.registry import MODELS
from mixcore.results.dataset import Dataset, File
from mixcore.results.run import Run
from mixcore.storage.values import Record
from mixcore.utils.text import quoted


def record(name: str, kind: type, keys: str, /, *, unsaved: str = "", **renamed: str) -> Record:
    """`keys` are stored under their attributes' names, and `renamed` maps each other key to its attribute.

    Every field must be named, so that none can drop out of new files unnoticed.
    """
    attributes = {key: key for key in keys.split()} | renamed
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else kind._fields  # type: ignore[attr-defined]
    if {*attributes.values(), *unsaved.split()} != set(fields):
        raise TypeError(f"The record {name!r} does not name the fields of {kind.__name__}: {', '.join(fields)}.")
    return Record(
        name,
        kind,
        lambda value: {key: getattr(value, attribute) for key, attribute in attributes.items()},
        lambda **parts: kind(**{attributes[key]: part for key, part in parts.items()}),
    )


def _mixture(schema: Schema, discrete: Any, **parts: Any) -> Mixture:
    """Format 1 holds only the discrete columns' probabilities and rates."""
    return Mixture(
        schema, discrete=Independent.of(schema, *discrete) if isinstance(discrete, tuple) else discrete, **parts
    )


def _findings(settings: dict, notes: list[str], doubts: list[str], sheets: list[str], suspect_codes: dict) -> Findings:
    """Formats 1 and 2 hold the remarks as bare sentences, and the suspected codes apart from them."""
    findings = Findings(settings, [Remark(text) for text in notes], sheets)
    for text in doubts:
        name = next((name for name in suspect_codes if text.startswith(f"Column {quoted(name)} ")), None)
        change = {"missing": {name: suspect_codes[name]}} if name else {}
        findings.remarks.append(Remark(text, CHECK, name, "Treat as missing", change))
    return findings


_LAYER, _LINK = "weights means loadings noise ids", "parameters n_intercepts"
_MARGIN = "column name fitted n_parameters"
_MIXTURE = record("mixture", Mixture, "schema weights continuous discrete ids equal_weights outliers")
_COPULAS = "layout structure weights means deviations probabilities rates correlations ids n_points shapes"
_READ_OPTIONS = (
    "sheet encoding separator quotes decimal header skip_rows skip_footer keep_empty_rows missing not_missing "
    "text_columns merge_spellings header_rows read_as leave_out interpret"
)
_FINDINGS = "settings remarks sheets questions set_aside read_as blanked fingerprint former_names"
_DATASET = (
    "file options reading guesses chosen_kinds orders id_column label_column weight_column has_frequencies labels "
    "profile_columns"
)
RECORDS = (
    record("continuous column", ContinuousColumn, "name centre scale step"),
    record("categorical column", CategoricalColumn, "name kind levels frequencies distribution"),
    record("count column", CountColumn, "name mean deviation distribution"),
    record("schema", Schema, "columns"),
    record("rows", Rows, "continuous codes counts weights", unsaved="cell_variances"),
    record("scales", Scales, "matrices precisions log_dets roundings covariance ranks"),
    record("factor scales", FactorScales, "volumes noise loadings roundings diagonal"),
    *(record(family.name, family, "centres scales", **family.saved_fields) for family in FAMILIES.values()),
    *(record(own.name, own, "columns", **own.parameters) for own in DISCRETE.values()),
    record("independent", Independent, "parts"),
    Record("discrete", tuple, None, lambda probabilities, rates, natural: (probabilities, rates)),
    record("noise", Noise, "weight lows widths"),
    record("trimmed", Trimmed, "threshold gain"),
    dataclasses.replace(_MIXTURE, build=_mixture),
    record("transform", Transform, "curve origin width power first last"),
    record("discrete margin", DiscreteMargin, _MARGIN),
    record("measurement margin", MeasurementMargin, f"{_MARGIN} transform step masses limits anchor"),
    record("threshold margin", ThresholdMargin, _MARGIN),
    record("part", Part, "margins mixture"),
    record("adapted mixture", AdaptedMixture, "schema active idle reasons"),
    record("specification", ModelConstraints, "regularize covariance equal_weights noise trim"),
    record("layout", CopulaColumns, "schema count_distributions outside"),
    record("copulas", CopulaModel, _COPULAS),
    record("node", Node, "chain depth"),
    record("layer", Layer, _LAYER),
    record("column layer", ColumnLayer, _LAYER),
    record("binomial link", BinomialLink, f"{_LINK} trials", lines="column_indices"),
    record("Poisson link", PoissonLink, _LINK, lines="column_indices"),
    record("multinomial link", MultinomialLink, _LINK, lines="column_indices"),
    record("ordered link", OrderedLogitLink, _LINK, lines="column_indices"),
    record("network", Network, "schema name layers links n_points"),
    record("warp", ColumnTransform, "pole width centre scale", line="column_index"),
    record("view", TableTransform, "schema", warps="transforms"),
    record("composite", Composite, "inner classes", view="table_transform"),
    record("verdict", Verdict, "n_components runner_up strength headline reasons evidence"),
    record("grouping", Grouping, "solution verdict description source"),
    record("criteria", Criteria, "log_likelihood n_parameters n_rows entropy"),
    record("solution", Solution, "model criteria labels converged notes"),
    *(
        Record(spec.saved_as, spec.estimator, spec.estimator.saved_state, spec.estimator.from_saved_state)
        for spec in MODELS.values()
    ),
    record("file", File, "name content token"),
    record("read options", ReadOptions, _READ_OPTIONS),
    Record("findings", tuple, None, _findings),
    record("remark", Remark, "text level column remedy change"),
    record("reader findings", Findings, _FINDINGS),
    record("reading", Reading, "table original findings left_out"),
    record("guess", Guess, "kind reason"),
    record("dataset", Dataset, _DATASET),
    record("sweep call", SweepCall, "settings sizes models is_stopped"),
    record("run", Run, "number page title dataset model sweep names", unsaved="recording"),
)
