"""What all estimators with the option `margins` share: its checks, redundant columns, and the tables of both."""

from dataclasses import replace
from typing import Any

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from mixcore.base.estimator import MixtureEstimator
from mixcore.base.inputs import roles_of
from mixcore.data.checks import overdispersed
from mixcore.data.encoded import EncodedTable
from mixcore.data.piles import Piles
from mixcore.data.redundancy.search import RedundancyOptions
from mixcore.data.redundancy.types import LEFT_OUT
from mixcore.distributions.margins.adapted import AdaptedMixture
from mixcore.models.em.adaptive.candidates import check_margins
from mixcore.models.em.adaptive.reasons import margins_table
from mixcore.models.em.diagnostics import collapsed_classes
from mixcore.models.options import AUTO
from mixcore.models.registry import check_choices
from mixcore.parsing.frames import as_table
from mixcore.utils.arrays import Ints
from mixcore.utils.errors import InputError
from mixcore.utils.text import listed


class MarginsEstimator(MixtureEstimator):
    """With `margins`, each column's distribution is chosen, and columns that others determine count once."""

    margins: Any
    as_given: Any
    filter_questions: Any

    def _check_options(self) -> None:
        check_choices(self)
        check_margins(self.margins)
        if not (isinstance(self.as_given, bool) or pd.api.types.is_list_like(self.as_given)):
            raise InputError(f"as_given is {self.as_given!r}. Use a list of columns, or True for all.")
        if not pd.api.types.is_list_like(self.filter_questions):
            raise InputError(f"filter_questions is {self.filter_questions!r}. Use a list of columns.")

    @property
    def _has_outliers(self) -> bool:
        return bool(getattr(self, "outliers", None))

    def _encode_for_fit(self, X: Any, sample_weight: Any) -> EncodedTable:
        encoded = super()._encode_for_fit(X, sample_weight)
        moot = self._moot_notes(encoded)
        return replace(encoded, notes=tuple(note for note in encoded.notes if note not in moot))

    def _moot_notes(self, encoded: EncodedTable) -> list[str]:
        """The warnings about the table that these settings answer."""
        return overdispersed(encoded.schema) if self.margins is not None or roles_of(self).adjust_for else []

    def _redundancy_options(self, X: Any) -> RedundancyOptions | None:
        as_given = [] if isinstance(self.as_given, bool) else list(self.as_given)
        for option, names in (("as_given", as_given), ("filter_questions", self.filter_questions)):
            if absent := [name for name in names if name not in as_table(X).columns]:
                raise InputError(f"{option} names {listed(absent)}, which the table lacks.")
        if self.margins is None or self.as_given is True:
            return None
        wishes = {} if self.margins == AUTO else self.margins
        named = [name for name, margin in wishes.items() if margin not in (AUTO, LEFT_OUT)]
        return RedundancyOptions(as_given, named, not self._has_outliers, list(self.filter_questions))

    @staticmethod
    def _collapsed(encoded: EncodedTable, model: Any, labels: Ints) -> list[str]:
        """A class may rest on a point mass or on one step of a grid: its margin allows for that."""
        parts = model.parts if isinstance(model, AdaptedMixture) else ()
        spared = {margin.column.name for part in parts for margin in part.margins if not margin.is_exact}
        return collapsed_classes(encoded.schema, encoded.rows, labels, spared)

    def _on_one_value(self, encoded: EncodedTable, model: Any, labels: Ints) -> list[str]:
        """For a model with no direct effects, which may also spend a class on the rows that share a pile."""
        piles = Piles(encoded.schema, encoded.rows).warnings(labels) if self.margins is not None else []
        return [*self._collapsed(encoded, model, labels), *piles]

    @property
    def margins_(self) -> pd.DataFrame:
        """For each fitted column: its `margin`, whether it is `idle`, a `description`, and the `reason`."""
        check_is_fitted(self)
        return margins_table(self.solution_.model.unmerged, list(self.kinds_))

    @property
    def ties_(self) -> pd.DataFrame:
        """For each redundancy: the `columns` changed, their `treatment`, `sources` and `description`."""
        check_is_fitted(self)
        ties = self.solution_.model.schema.redundancies
        lines = [
            (tuple(tie.given_names(ties)), tie.treatment, tuple(source.name for source in tie.sources), tie.describe())
            for tie in ties
        ]
        return pd.DataFrame(lines, columns=["columns", "treatment", "sources", "description"])
