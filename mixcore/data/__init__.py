"""From a table to its column kinds, its schema and its numeric rows."""
