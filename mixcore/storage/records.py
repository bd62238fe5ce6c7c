"""What a saved file holds of each class.

The record names and the keys here are the file format, and never change. When an attribute is renamed, map its old key
to it. A key that a later format added needs a default in its class or a step in `upgrades`, so that earlier files open.
"""

import dataclasses
from functools import partial
from typing import Any

from mixcore.analysis.typing_tool import Question, TypingTool
from mixcore.base.assignment import Assignment
from mixcore.base.criteria import Criteria
from mixcore.base.fit import Edit, Fit
from mixcore.base.sweep_call import SweepCall
from mixcore.data.columns import CategoricalColumn, ContinuousColumn, CountColumn
from mixcore.data.known import Known, Terms
from mixcore.data.population import Population
from mixcore.data.redundancy.types import Dummies, Formula, Lookup, Nested, Skipped, Slip
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.data.weights import Weighting
from mixcore.distributions.borders import Borders
from mixcore.distributions.covariance.factor import FactorScales
from mixcore.distributions.covariance.scales import Scales
from mixcore.distributions.covariates import LogitPrior
from mixcore.distributions.discrete.linked import LinkedColumn
from mixcore.distributions.independent import Independent
from mixcore.distributions.margins.adapted import AdaptedMixture, Part
from mixcore.distributions.margins.margin import DiscreteMargin, LevelsMargin, MeasurementMargin, Tail, ThresholdMargin
from mixcore.distributions.margins.transforms import Transform
from mixcore.distributions.merged import Merged
from mixcore.distributions.mixture import Mixture
from mixcore.distributions.outliers import Noise, Trimmed
from mixcore.distributions.registry import DISCRETE, FAMILIES
from mixcore.distributions.shifted import Shifted
from mixcore.io.findings import Findings, Remark
from mixcore.io.options import ReadOptions
from mixcore.io.reader import Reading
from mixcore.models.auto.gaps import Gap
from mixcore.models.auto.verdict import Verdict
from mixcore.models.copula.columns import CopulaColumns
from mixcore.models.copula.model import CopulaModel
from mixcore.models.em.engine import ModelConstraints
from mixcore.models.mdgmm.architecture import Node
from mixcore.models.mdgmm.layers import ColumnLayer, Layer
from mixcore.models.mdgmm.links import BinomialLink, MultinomialLink, OrderedLogitLink, PoissonLink
from mixcore.models.mdgmm.network import Network
from mixcore.models.registry import MODELS, ModelSpec
from mixcore.parsing.kinds import Guess
from mixcore.recodes import Clock, MergeLevels, Ranks, Reverse, Scale, WithinPerson
from mixcore.results.dataset import Dataset, File, Step
from mixcore.results.notes import Notes
from mixcore.results.result import Result
from mixcore.storage import layouts
from mixcore.storage.composite import ColumnTransform, Composite, MergedBySum, TableTransform
from mixcore.storage.estimators import restored, state_of
from mixcore.storage.studies import STUDIES
from mixcore.storage.upgrades import with_earlier_formats
from mixcore.storage.values import Record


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


def _family_record(family: Any) -> Record:
    """Each field is stored under its own name."""
    return record(family.name, family, " ".join(field.name for field in dataclasses.fields(family)))


def _shifted_record(kind: Any) -> Record:
    """A regression on adjusters is stored flat, under the name of the distribution that it shifts."""

    def parts(shifted: Shifted) -> dict[str, Any]:
        own = {key: getattr(shifted.base, attribute) for key, attribute in shifted.base.parameters.items()}
        return {"type": f"shifted {shifted.base.name}", "columns": shifted.columns, "shifts": shifted.shifts} | own

    def build(columns: tuple[Any, ...], shifts: Any, **own: Any) -> Shifted:
        return Shifted(columns, kind(columns, **{kind.parameters[key]: part for key, part in own.items()}), shifts)

    return Record(f"shifted {kind.name}", Shifted, parts, build)


def _with_unused(own: Record, **unused: Any) -> Record:
    """For keys that the format has and the class does not. They are written with these values, and not read."""

    def parts(value: Any) -> dict[str, Any]:
        assert own.parts is not None
        return own.parts(value) | unused

    def build(**saved: Any) -> Any:
        return own.build(**{key: part for key, part in saved.items() if key not in unused})

    return Record(own.name, own.kind, parts, build)


def _estimator_record(key: str, spec: ModelSpec) -> Record:
    parts, build = _LAID_OUT.get(key, (state_of, partial(restored, key)))
    return Record(spec.saved_as, spec.estimator, parts, build)


_LAYER, _LINK = "weights means loadings noise ids", "parameters n_intercepts"
_MARGIN, _TIE = "column name fitted n_parameters", "columns sources fitted"
_LAID_OUT: dict[str, Any] = {
    "demmd": (layouts.demmd_parts, layouts.build_demmd),
    "auto": (layouts.auto_parts, layouts.build_auto),
}
_SEARCH_STATE = "source n_iterations tolerance structure responsibilities"
_COPULAS = (
    "layout structure weights means deviations probabilities rates correlations ids n_points shapes has_intervals"
)
_READ_OPTIONS = (
    "sheet encoding separator quotes decimal header skip_rows skip_footer keep_empty_rows missing not_missing "
    "text_columns merge_spellings header_rows read_as leave_out interpret leave_out_rows one_row_per spread_by "
    "drop_rows only_rows unfitted"
)
_FINDINGS = "settings remarks sheets questions set_aside read_as blanked fingerprint"
_DATASET = (
    "file options reading chosen_kinds orders id_column label_column weight_column has_frequencies labels "
    "profile_columns as_given predictors shown_levels margins direct_effects accepted steps adjust_for covariates "
    "filter_questions recodes"
)
_RESULT = "number page title dataset model sweep names notes studies"
_PRESENT = (
    record("continuous column", ContinuousColumn, "name centre scale step"),
    record("categorical column", CategoricalColumn, "name kind levels frequencies distribution"),
    record("count column", CountColumn, "name mean deviation distribution"),
    record("schema", Schema, "columns source", ties="redundancies", known="known", unsaved="doubts"),
    record("known columns", Known, "columns adjusters covariates population sums_out_gaps"),
    record("population", Population, "slices features means covariance"),
    record("terms", Terms, "column place reference centre scale knots grid means missing_share"),
    record("lookup", Lookup, f"{_TIE} keys results"),
    record("nested", Nested, f"{_TIE} shares"),
    record("formula", Formula, f"{_TIE} slopes intercept is_in_logs least n_decimals"),
    record("dummies", Dummies, f"{_TIE} code"),
    record("skipped", Skipped, f"{_TIE} closed fillers n_strays"),
    Record("slip", Slip, layouts.slip_parts, Slip),
    record("rows", Rows, "continuous codes counts weights known", unsaved="cell_variances unit_weights"),
    record("scales", Scales, "matrices precisions log_dets roundings covariance ranks"),
    record("factor scales", FactorScales, "volumes noise loadings roundings diagonal"),
    *(_family_record(family) for family in FAMILIES.values()),
    *(record(kind.name, kind, "columns", **kind.parameters) for kind in DISCRETE.values()),
    *(_shifted_record(kind) for kind in DISCRETE.values() if kind.has_linear_predictor),
    record("logit prior", LogitPrior, "weights coefficients precision"),
    record("independent", Independent, "parts"),
    record("noise", Noise, "weight lows widths"),
    record("trimmed", Trimmed, "threshold gain"),
    Record("mixture", Mixture, layouts.mixture_parts, layouts.build_mixture),
    record("borders", Borders, "rule parents"),
    record("transform", Transform, "curve origin width power first last"),
    record("discrete margin", DiscreteMargin, _MARGIN),
    record("measurement margin", MeasurementMargin, f"{_MARGIN} transform step masses limits anchor tails mass_width"),
    record("tail", Tail, "limit side mean variance entropy"),
    record("levels margin", LevelsMargin, f"{_MARGIN} inner step"),
    record("linked column", LinkedColumn, "name kind levels frequencies distribution members edges"),
    record("threshold margin", ThresholdMargin, _MARGIN),
    record("part", Part, "margins mixture shifts"),
    *(Record("merged", kind, layouts.merged_parts, layouts.build_merged) for kind in (Merged, MergedBySum)),
    record("adapted mixture", AdaptedMixture, "schema active idle reasons"),
    record("specification", ModelConstraints, "regularize covariance equal_weights noise trim has_covariates"),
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
    record("composite", Composite, "inner", classes="owners", view="table_transform"),
    record(
        "verdict",
        Verdict,
        "n_components runner_up strength headline reasons evidence "
        "finding sizes restates classes axes n_rows least_visible are_segments n_groups gaps n_repeats",
    ),
    record("gap", Gap, "pair centres heights curve valley depth errors"),
    record("grouping", layouts.Grouping, "solution verdict description source"),
    record("criteria", Criteria, "log_likelihood n_parameters n_rows entropy design_excess"),
    record("weighting", Weighting, "is_survey digest"),
    record("assignment", Assignment, "labels shares"),
    record("edit", Edit, "action classes origin names parents"),
    record("solution", Fit, "model criteria labels converged notes edits n_starts n_repeated", unsaved=_SEARCH_STATE),
    *(_estimator_record(key, spec) for key, spec in MODELS.items()),
    record("file", File, "name content token"),
    record("read options", ReadOptions, _READ_OPTIONS),
    record("remark", Remark, "text level column remedy change"),
    _with_unused(record("reader findings", Findings, _FINDINGS), former_names={}),
    record("reading", Reading, "table original findings left_out owners", unsaved="guesses values"),
    record("guess", Guess, "kind reason"),
    record("step", Step, "title before"),
    record("merge levels", MergeLevels, "column levels order"),
    record("reverse", Reverse, "items answers"),
    record("scale", Scale, "name items reverse fitted answers alpha"),
    record("within person", WithinPerson, "items answers"),
    record("ranks", Ranks, "choices options"),
    record("clock", Clock, "column start"),
    record("dataset", Dataset, _DATASET, guesses="read_guesses"),
    record("sweep call", SweepCall, "settings sizes models is_stopped"),
    record("notes", Notes, "name is_starred classes reference report_title reason omitted totals n_questions"),
    record("question", Question, "name answers limits is_date"),
    record("typing tool", TypingTool, "questions starts points confusion n_rows"),
    STUDIES,
    Record("run", Result, lambda result: {key: getattr(result, key) for key in _RESULT.split()}, Result.numbered),
)
RECORDS = with_earlier_formats(_PRESENT)
# What a model's file holds instead. It may be shared without the table, which a project holds anyway.
WITHOUT_ROWS = (Record("gap", Gap, layouts.gap_without_histogram, Gap),)
