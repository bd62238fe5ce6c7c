"""The app's main figures for notebooks, as Plotly figures."""

from typing import TYPE_CHECKING

from mixcore.utils.lazy import lazy_names

if TYPE_CHECKING:
    from mixcore.plots.notebook import criteria, distribution, outcomes, profiles, ratings, residuals, scatter, shares

__all__ = ["criteria", "distribution", "outcomes", "profiles", "ratings", "residuals", "scatter", "shares"]
__getattr__ = lazy_names("mixcore.plots.notebook", __all__)
