"""Choosing each column's margin and the covariance model, together with the classes."""
