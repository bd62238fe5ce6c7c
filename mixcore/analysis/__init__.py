"""What the classes are, who is in them, and how well the model fits. Every function takes any fitted estimator.

`X` is a table with the fitted columns, and perhaps others. Classes count from 0. Whole `sample_weight`s say how many
times each row occurs; any others are survey weights, whose scale is ignored. A model does not keep its weights, so the
table of a weighted fit needs them again.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
