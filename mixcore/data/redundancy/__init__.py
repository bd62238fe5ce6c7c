"""Columns that others determine, always or for some rows, so that each piece of information counts once."""
