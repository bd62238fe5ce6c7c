"""What the classes are, who is in them, and how well the model fits.

Every function takes a `Result` alone, or any fitted estimator and a table `X` with the fitted columns and perhaps
others. Classes count from 0. Whole `sample_weight`s say how many times each row occurs; any others are survey weights,
whose scale is ignored. An estimator does not keep its weights, so the table of a weighted fit needs them again.

In the formulas, τ_ik is the posterior probability that row i is in class k. w_i is the row's weight, times the
probability that it is no outlier.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
