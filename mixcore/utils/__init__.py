"""Code with no statistics in it."""
