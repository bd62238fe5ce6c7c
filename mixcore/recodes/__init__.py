"""Prepare a table's columns for a fit: merge levels, reverse ratings, make scales, and the like.

`mixcore.recode` applies recodes to a table. Each one replaces its columns by new ones with new names, so a raw table is
never taken for a recoded one. An argument that is left at None is learnt from the table, and is then kept: a model that
is fitted to the result has its `recodes_`, and applies them to any raw table that it scores.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
