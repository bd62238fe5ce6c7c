"""The E/M engine and the searches built on it."""
