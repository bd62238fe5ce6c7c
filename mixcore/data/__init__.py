"""From a file to a table, its column kinds and its numeric blocks; examples and simulators."""
