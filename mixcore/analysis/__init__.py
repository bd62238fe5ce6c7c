"""What the classes are, who is in them, and how well the model fits. Every function takes any fitted estimator.

`X` is a table with the fitted columns, and perhaps others. Classes count from 0. Whole `sample_weight`s say how many
times each row occurs; any others are survey weights, whose scale is ignored. A model does not keep its weights, so the
table of a weighted fit needs them again.
"""

from typing import TYPE_CHECKING

from mixcore.utils.lazy import lazy_names

if TYPE_CHECKING:
    from mixcore.analysis.interface import (
        bivariate_residuals,
        class_profiles,
        class_rules,
        classification_table,
        covariate_effects,
        fewest_columns,
        fit_statistics,
        fit_table,
        outcomes,
        predictors,
        same_classes,
    )

__all__ = [
    "bivariate_residuals",
    "class_profiles",
    "class_rules",
    "classification_table",
    "covariate_effects",
    "fewest_columns",
    "fit_statistics",
    "fit_table",
    "outcomes",
    "predictors",
    "same_classes",
]
__getattr__ = lazy_names("mixcore.analysis.interface", __all__)
