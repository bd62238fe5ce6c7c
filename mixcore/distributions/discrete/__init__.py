"""Distributions of counts and levels, independent within a class."""
