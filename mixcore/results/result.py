"""A fitted model with its table, names and notes.

The analyses and the writers are imported where they are used, since the app's first page loads no scikit-learn.
"""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from mixcore.analysis.classified import ClassifiedTable, class_name
from mixcore.analysis.words import MAX_NAME_LENGTH, class_sentences, suggested_names
from mixcore.base.assignment import class_shares
from mixcore.base.sweep_call import SweepCall
from mixcore.data.encoded import collapsed
from mixcore.data.rows import Rows
from mixcore.data.weights import read_weights
from mixcore.metrics import silhouette
from mixcore.recodes.base import Recode
from mixcore.results.dataset import Dataset
from mixcore.results.maps import Axis
from mixcore.results.notes import FIT_TABLE, Notes, Studies
from mixcore.results.recording import Frame, Recording
from mixcore.utils.arrays import Floats, Ints, sum_by
from mixcore.utils.caching import cached_property
from mixcore.utils.errors import InputError
from mixcore.utils.writing import Place, write_atomically

if TYPE_CHECKING:
    from mixcore.analysis.banner import Crosstab
    from mixcore.analysis.items import Items
    from mixcore.analysis.typing_tool import TypingTool
    from mixcore.explore.explanation import Explanation
    from mixcore.handover.film import Film
    from mixcore.handover.summary import Summary
    from mixcore.results.outsiders import Outsiders
    from mixcore.results.parting import Parting

_NEARLY_SAME = 0.8  # in the Jaccard index
_MOST_PAIRED = 30  # columns, for the bivariate residuals


class Result(ClassifiedTable):
    """A fitted model together with the table that it was fitted to: what is shown, plotted and handed over.

    The app, the command line and a notebook all work on one of these. It shows its summary when it is printed or
    displayed, and every function of `mixcore.analysis` and `mixcore.plots` takes it in place of a model and a table.
    Its classes never change: another K or grouping is another result.

    Parameters
    ----------
    model : fitted estimator
        Any of Mixcore's five.
    table : DataFrame or array-like of shape (n_rows, n_columns)
        The fitted rows, in their order. It may hold further columns.
    sample_weight : array-like of shape (n_rows,) or SurveyWeights, optional
        As given to `fit`.
    profile_columns : list of columns, optional
        Columns that were not fitted, such as age or churn. The report and the workbook compare the classes on them.
    predictors : list of columns, optional
        Profile columns for which they also give the odds of each class.
    label_column : column, optional
        Known groups, against which the report scores the classes.

    Attributes
    ----------
    model : fitted estimator
    table : DataFrame
    labels : ndarray of shape (n_rows,)
        Each row's class, from 0; -1 for an outlier.
    probabilities : ndarray of shape (n_rows, K)
        The posterior probabilities of the classes.
    class_names : list of str
    classes : DataFrame
        A line for each class: its `name`, `rows`, weighted `share` and `description`. A row with a frequency counts
        that many times.
    verdict : Verdict or None
        An AutoMixture's. Its reasons call the classes by any names that you gave them.
    notes : Notes
        What you write for the report: its `report_title`, the `reason` for K, and by number a note on the `classes`.
        The deck also shows each class's share of the columns in `totals`, such as spend.

    Examples
    --------
    >>> table = mixcore.load_example("penguins")
    >>> result = mixcore.Result(mixcore.AutoMixture().fit(table), table)
    >>> result.rename(0, "Adélie")
    >>> result.to_html("penguins.html")
    """

    def __init__(
        self,
        model: Any,
        table: Any,
        *,
        sample_weight: Any = None,
        profile_columns: Any = (),
        predictors: Any = (),
        label_column: Hashable | None = None,
    ) -> None:
        if not isinstance(table, Dataset):
            from mixcore.results.frames import fitted_dataset

            table = fitted_dataset(model, table, sample_weight, profile_columns, predictors, label_column)
        self.dataset: Dataset = table
        super().__init__(model, table.table, read_weights(table.weights, len(table.table)), table.titles)
        saved_names = enumerate(model.class_names_ or ())
        self.names = {index: name for index, name in saved_names if name != class_name(index)}  # that the user gave
        self.notes, self.studies = Notes(), Studies()
        self.number, self.page, self.title = 1, "", model._title()  # in a project, and the page that made it
        self.recording: Recording | None = None
        self.sweep: SweepCall | None = None  # if the model is a cell of one
        self._outsiders: dict[int, Outsiders] = {}  # by the class that odds are against
        self._covariate_effects: dict[int, pd.DataFrame] = {}
        self.class_coordinates: dict[tuple[int, int], Floats] = {}  # of all rows, by a copula's class and n_axes
        self.latent_coordinates: dict[str, Floats] = {}  # likewise, by an MDGMM's layer

    @classmethod
    def numbered(
        cls,
        number: int,
        page: str,
        title: str,
        dataset: Dataset,
        model: Any,
        recording: Recording | None = None,
        sweep: SweepCall | None = None,
        names: dict[int, str] | None = None,
        notes: Notes | None = None,
        studies: Studies | None = None,
    ) -> Self:
        """A result of a project."""
        result = cls(model, dataset)
        result.number, result.page, result.title = number, page, title
        result.recording, result.sweep = recording, sweep
        result.names = {} if names is None else names
        result.notes = notes or Notes()
        result.studies = Studies() if studies is None else studies
        return result

    def with_changes(self, **changes: Any) -> Self:
        """A copy with other arguments of `numbered`. It shares this one's names, notes and studies."""
        kept = "number", "page", "title", "dataset", "model", "recording", "sweep", "names", "notes", "studies"
        return self.numbered(**{name: getattr(self, name) for name in kept} | changes)

    # What is handed over

    def summary(self) -> "Summary":
        """The verdict, the fit, the classes and what to check. It prints as text, and shows as HTML in a notebook."""
        from mixcore.handover.summary import Summary

        return Summary(self)

    def to_html(self, path: Place) -> None:
        """Write the report, as one HTML file that opens offline, to a path or an open binary file."""
        from mixcore.handover.report import html_report

        write_atomically(path, html_report(self))

    def to_excel(self, path: Place) -> None:
        """Write the workbook: the rows with their classes, the banner, the profiles, the fit and the parameters."""
        from mixcore.handover.workbook import workbook

        write_atomically(path, workbook(self))

    def to_pptx(self, path: Place) -> None:
        """Write the PowerPoint deck, whose charts can be edited. It shows the names and the `notes`."""
        from mixcore.handover.deck import deck

        write_atomically(path, deck(self))

    def to_typing_tool(self, path: Place, n_columns: int | None = None) -> None:
        """Write the `typing_tool` as a workbook of live formulas, which classifies one person or a pasted list.

        The model keeps the tool. If it is saved afterwards, `mixcore predict` scores a file of just those columns.
        """
        from mixcore.handover.typing_workbook import typing_workbook

        write_atomically(path, typing_workbook(self, self.typing_tool(n_columns)))
        self.model.typing_tools_ = self.typing_tools

    def typing_tool(self, n_columns: int | None = None) -> "TypingTool":
        """A short questionnaire that gives new people their class, with its `columns`, `accuracy` and `predict`.

        Parameters
        ----------
        n_columns : int, optional
            The number of questions, up to 25, or all if the table has fewer. By default that of `notes.n_questions`, or
            else as many as `analysis.fewest_columns` gives. `typing_tools` holds the tool of each length.
        """
        from mixcore.analysis.fewest import chosen_tool

        return chosen_tool(self.typing_tools, self.notes.n_questions if n_columns is None else n_columns)

    def banner(self) -> pd.DataFrame:
        """The workbook's banner table: every column against the classes, with each row counted in its own class.

        Returns
        -------
        lines : DataFrame
            A line for each `column`, `level` and `class`, where a mean has no level. It holds the `estimate`, the
            `overall` value, their ratio as an `index`, the `base` that has a value, and the class's `share_of_total` of
            an amount. `above` has the letters of the classes that this one exceeds, with A for class 0. Those are from
            pooled z-tests or Welch's t-tests at the 5% level, with Holm's correction within the line.
        """
        from mixcore.analysis.banner import banner_frame

        return banner_frame(list(self.crosstabs.values()))

    def film(self) -> "Film":
        """The fit as a film, which plays inline in a notebook and has a `to_html(path)` of its own.

        An estimator keeps no film, so the first call fits the model once more, to record it.
        """
        from mixcore.handover.film import Film

        return Film(self)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    # Reaching in

    def coordinates(self) -> pd.DataFrame:
        """Every row's place on the map that parts the classes best, or on FAMD's if there is none.

        Returns
        -------
        DataFrame of shape (n_rows, 2)
            Its columns are named as the axes are. A condition on them picks an area of the map for `contrast`.
        """
        axes = self.map_axes
        return pd.DataFrame(np.column_stack([axis.all_values for axis in axes]), columns=[axis.title for axis in axes])

    def contrast(self, rows: Any) -> pd.DataFrame:
        """How some rows differ from the rest, in every column, fitted or not, and with the rows' weights.

        Parameters
        ----------
        rows : array-like
            True or False for each row of the table, or positions from 0.

        Returns
        -------
        DataFrame
            A line for each mean, and for the share of each level and of missing cells: its `column` and `level`, its
            value in the `selected` rows and in the `rest`, and their `difference` in standard deviations of all rows,
            by whose size the lines are sorted. A share's variance is raised by 0.02, so that no rare level leads.

        Examples
        --------
        >>> result.contrast(result.labels == 0).head(3)
        """
        from mixcore.explore.contrast import Contrast, as_mask

        return Contrast(self.dataset, as_mask(rows, len(self.table))).table()

    def explain(self, row: int) -> "Explanation":
        """Why a row is in its class: what each column adds to its log odds against the next best class.

        Parameters
        ----------
        row : int
            Its position in the table, from 0.

        Returns
        -------
        Explanation
            With the row's `label`, its `rival`, and the columns' `contributions`, which add up with the `prior` to the
            `log_odds`. They are Shapley values, for which the cells that are not yet seen are integrated out.
        """
        from mixcore.explore.explanation import explain

        return explain(self, row)

    # The fit

    @property
    def recodes(self) -> tuple[Recode, ...]:
        """The model's, with the scales that have since been chosen to describe its classes."""
        return self.dataset.learnt_recodes

    @property
    def is_unfinished(self) -> bool:
        """Whether the fit was stopped."""
        return self.model.solution_.is_unfinished

    @property
    def has_merged_classes(self) -> bool:
        """Whether a class consists of several of the mixture's components."""
        mixture = self.model.solution_.model
        return mixture.unmerged is not mixture

    @property
    def has_latent_space(self) -> bool:
        return self.model.solution_.model.architecture is not None

    # The classes and their names

    @property
    def verdict(self) -> Any:
        verdict = getattr(self.model, "verdict_", None)
        if verdict is None or not self.names:
            return verdict
        from mixcore.models.auto.sentences import with_names

        return with_names(verdict, self.class_names)

    @property
    def probabilities(self) -> Floats:
        return self.responsibilities.T

    @property
    def class_names(self) -> list[str]:
        return [self.names.get(index, class_name(index)) for index in range(self.size)]

    @property
    def shares(self) -> Floats:
        return class_shares(self.model.labels_, self.weights, self.size)

    @property
    def classes(self) -> pd.DataFrame:
        return pd.DataFrame(
            {
                "class": range(1, self.size + 1),
                "name": self.class_names,
                "rows": sum_by(self.model.labels_, self.dataset.cases, self.size).astype(int),
                "share": self.shares,
                "description": class_sentences(self.summary_profiles, self.size, self.titles),
            }
        )

    @property
    def class_sizes(self) -> list[str]:
        """Such as "84 rows (25%, weighted)"."""
        weighted = "" if self.are_frequencies else ", weighted"
        counts = [self.dataset.count(self.model.labels_ == label) for label in range(self.size)]
        return [f"{count} ({share:.0%}{weighted})" for count, share in zip(counts, self.shares, strict=True)]

    @property
    def class_headings(self) -> list[str]:
        return [f"{name} ({share:.0%})" for name, share in zip(self.class_names, self.shares, strict=True)]

    def rename(self, index: int, name: str) -> None:
        """Name a class, counted from 0, in every table and figure. An empty name restores its number."""
        if index not in range(self.size):
            raise InputError(f"There is no class {index!r}. They are numbered from 0 to {self.size - 1}.")
        name = " ".join(name.split())[:MAX_NAME_LENGTH] or class_name(index)
        if name != self.class_names[index] and name in self.class_names:
            raise InputError(f'Another class is already called "{name}". Choose a different name.')
        self.names[index] = name
        if name == class_name(index):
            del self.names[index]

    @cached_property
    def suggested_names(self) -> list[str]:
        return suggested_names(self.summary_profiles, self.size, self.titles)

    def take_suggested_names(self) -> None:
        """Name each class that has no name yet by the columns in which it stands out."""
        for index, name in enumerate(self.suggested_names):
            if name not in self.class_names:
                self.names.setdefault(index, name)

    def take_names_from(self, other: "Result") -> None:
        """For each class with no name, that of a class of the other result that has nearly the same rows."""
        _, ours, theirs = np.intersect1d(self.dataset.reading.positions, other.dataset.reading.positions, True, True)
        shared = np.zeros((self.size + 1, other.size + 1))  # with outliers last
        np.add.at(shared, (self.model.labels_[ours], other.model.labels_[theirs]), 1)
        jaccards = shared / (shared.sum(axis=0) + shared.sum(axis=1, keepdims=True) - shared).clip(1)
        for index, source in np.argwhere(jaccards[:-1, :-1] >= _NEARLY_SAME).tolist():
            if (name := other.names.get(source)) and name not in self.class_names:
                self.names.setdefault(index, name)

    def inherit_from(self, unedited: "Result") -> None:
        """After a merge or a split of that result: each other class keeps its name and its note.

        A merged class joins those of its parts, if the name then fits, and the parts of a named class are numbered.
        """
        edit, names, notes = self.model.solution_.edits[-1], unedited.names, unedited.notes
        self.notes.report_title, self.notes.omitted, self.notes.totals = notes.report_title, notes.omitted, notes.totals
        for index, parent in enumerate(edit.parents):
            sources = edit.classes if parent in edit.classes else (parent,)
            self.notes.write(index, " ".join(notes.classes[source] for source in sources if source in notes.classes))
            if not all(source in names for source in sources):
                continue
            name = " + ".join(names[source] for source in sources)
            if edit.parents.count(parent) > 1:
                name = f"{name[: MAX_NAME_LENGTH - 2].rstrip()} {edit.parents[: index + 1].count(parent)}"
            is_free = name == names[parent] or name not in names.values()
            if is_free and len(name) <= MAX_NAME_LENGTH:
                self.names[index] = name
        if notes.reference in edit.parents:
            self.notes.reference = edit.parents.index(notes.reference)

    # In a project

    @property
    def label(self) -> str:
        return self.notes.name or f"Result {self.number}"

    @property
    def key(self) -> str:
        """Each table numbers its own results, so a number alone does not tell one from another table's."""
        return f"{self.dataset.key} {self.number}"

    @property
    def annotations(self) -> str:
        """All that the user wrote, in a form that can be compared."""
        return repr((sorted(self.names.items()), self.notes))

    @cached_property
    def fingerprint(self) -> tuple[str, str, float, int]:
        """The same after saving and loading."""
        return self.dataset.key, self.title, self.model.log_likelihood_, hash(self.model.labels_.tobytes())

    # Analyses, each made once

    @cached_property
    def rules(self) -> pd.DataFrame:
        from mixcore.analysis.rules import class_rules

        return class_rules(self)

    @cached_property
    def items(self) -> "Items | None":
        """The probability of each answer; or None, unless all the fitted columns are items."""
        from mixcore.analysis.items import has_items, items_of

        return items_of(self) if has_items(self) else None

    @cached_property
    def typing_tools(self) -> tuple["TypingTool", ...]:
        """Of one question, of two, and so on. A saved model's own are kept, since workbooks may have come from them."""
        from mixcore.analysis.fewest import typing_tools

        return self.model.typing_tools_ or tuple(typing_tools(self))

    @cached_property
    def short_typing_tools(self) -> list["TypingTool"]:
        """Those up to the shortest that is enough, which need not wait for the longer ones."""
        from mixcore.analysis.fewest import typing_tools, up_to_enough

        return up_to_enough(self.model.typing_tools_ or typing_tools(self))

    @cached_property
    def crosstabs(self) -> dict[Hashable, "Crosstab"]:
        """The banner's columns, after any scales that describe the classes."""
        from mixcore.analysis.banner import crosstab
        from mixcore.results.outsiders import tabulated_kinds

        columns = [(scores, "continuous") for _, scores in self.scale_scores.items()]
        columns += [(self.described[name], kind) for name, kind in tabulated_kinds(self.dataset).items()]
        return {column.name: crosstab(self, column, kind) for column, kind in columns}

    def fit_table(self) -> pd.DataFrame:
        from mixcore.analysis.fit import fit_table

        if FIT_TABLE not in self.studies:
            self.studies.setdefault(FIT_TABLE, fit_table(self))  # a fuller one may arrive meanwhile
        return self.studies[FIT_TABLE]

    @cached_property
    def residuals(self) -> pd.DataFrame:
        """The bivariate residuals among the columns that part the classes most, in the table's order."""
        from mixcore.analysis.dependence import residuals_among

        places = {name: place for place, name in enumerate(self.kinds)}
        leading = [column.name for column in self.leading_columns[:_MOST_PAIRED]]
        return residuals_among(self, sorted(leading, key=lambda name: places.get(name, len(places))))

    @cached_property
    def dependent_pairs(self) -> list[tuple[Hashable, Hashable, float]]:
        """Those of `residuals` that are beyond chance, allowing for how many pairs there are."""
        from mixcore.analysis.dependence import dependent_pairs

        return dependent_pairs(self.residuals)

    @property
    def outsiders(self) -> "Outsiders":
        from mixcore.results.outsiders import analyse_outsiders

        if (reference := self.notes.reference) not in self._outsiders:
            self._outsiders[reference] = analyse_outsiders(self, self.dataset, reference)
        return self._outsiders[reference]

    @property
    def _has_odds(self) -> bool:
        """Whether the shares follow covariates. One class has none, nor has a fit that was stopped before them."""
        from mixcore.models.em.base import has_odds

        return bool(self.schema.covariates) and self.size > 1 and has_odds(self.model)

    @property
    def covariate_effects(self) -> pd.DataFrame | None:
        """None unless the classes have odds of their own, which merged ones have not."""
        from mixcore.analysis.covariates import covariate_odds

        model, reference = self.model.solution_.model, self.notes.reference
        if self._has_odds and model.unmerged is model and reference not in self._covariate_effects:
            self._covariate_effects[reference] = covariate_odds(self, reference)
        return self._covariate_effects.get(reference)

    def covariate_shares(self) -> dict[str, pd.DataFrame]:
        """The class shares along each covariate, by its title."""
        from mixcore.analysis.covariates import shares_along

        names = self.dataset.covariates if self._has_odds else ()
        return {self.titles.short(name): shares_along(self.model, name) for name in names}

    @property
    def outlier_probabilities(self) -> Floats | None:
        """None unless the fit was asked to look for outliers."""
        return self.outlying if getattr(self.model, "outliers", None) else None

    @cached_property
    def silhouette(self) -> float:
        dataset, labels = self.dataset, self.model.labels_[self.dataset.shown_positions]
        return silhouette(dataset.shown, labels, dataset.kinds, dataset.shown_cases)

    # The map and the film, of the rows that are drawn

    @cached_property
    def parting(self) -> "Parting":
        from mixcore.results.parting import Parting

        shown = self.dataset.shown_positions
        return Parting(self.model, self.dataset.shown, self.model.labels_[shown], self.weights[shown])

    @cached_property
    def map_axes(self) -> list[Axis]:
        """The plane that parts the classes, or FAMD's if there is none."""
        axes = self.dataset.famd_plane
        return self.parting.axes(axes, self.dataset.sample) or axes

    @cached_property
    def distinct_rows(self) -> tuple[Rows, Ints]:
        """With each row's place among them."""
        return collapsed(self.schema, self.rows)

    @cached_property
    def last_frame(self) -> Frame:
        """Of this result's own model, which the user may have chosen after the fit."""
        return (self.recording or Recording.of(self.dataset)).result_frame(self.model)

    @property
    def frames(self) -> Sequence[Frame]:
        return self.recording.ending_on(self.last_frame) if self.recording else (self.last_frame,)
