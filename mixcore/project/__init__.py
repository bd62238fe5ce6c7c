"""The user's work: the open tables, the choices made about each with their undo, and the results on each."""
