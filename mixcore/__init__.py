"""Mixture models for tables that mix continuous, count, binary, ordinal and nominal columns."""

import lazy_loader

# The public names are in __init__.pyi, and each is imported on first use: scikit-learn alone takes a second.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
