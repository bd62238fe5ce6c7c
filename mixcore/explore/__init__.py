"""Reaching into a map: selecting rows, saying how they differ, and explaining one row's class."""
