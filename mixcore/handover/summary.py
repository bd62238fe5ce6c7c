"""A result in brief, as text for a terminal and as HTML for a notebook."""

import pandas as pd

from mixcore.handover.templates import html_table, rendered
from mixcore.plots.style import class_colour
from mixcore.results.result import Result

_N_MEASURES = 12


class Summary:
    """What `Result.summary` returns."""

    def __init__(self, result: Result) -> None:
        self._result = result

    def __repr__(self) -> str:
        result = self._result
        lines = [result.model.describe(result.dataset.frequencies)]
        if verdict := result.verdict:  # with the classes' names
            lines[0] = lines[0].replace(str(result.model.verdict_), str(verdict))
        if result.size > 1:
            lines += ["", "The classes:"]
            lines += [f"  {line.name} ({line.share:.0%}): {line.description}" for line in result.classes.itertuples()]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        result = self._result
        colours = [class_colour(index, result.colours) for index in range(result.size)]
        return rendered(
            "summary.html",
            model=result.model,
            verdict=result.verdict,
            count=result.dataset.count(),
            classes=result.classes.assign(colour=colours, size=result.class_sizes).to_dict("records"),
            profile=html_table(self._profile(), index=True) if result.size > 1 else None,
            n_columns=len(result.summary_profiles),
            n_shown=min(len(result.summary_profiles), _N_MEASURES),
        )

    def _profile(self) -> pd.DataFrame:
        """The most telling mean or share of each of the leading columns."""
        result, lines = self._result, {}
        for profile in result.summary_profiles[:_N_MEASURES]:
            for measure in profile.leading_measures(1):
                title = result.titles.short(profile.name) + (f": {measure.level}" if measure.level else "")
                lines[title] = [*map(measure.text, [*measure.values, measure.overall])]
        return pd.DataFrame(lines.values(), list(lines), [*result.class_names, "All rows"])
