"""Saved models and projects: versioned JSON and plain arrays in a zip archive, never pickle."""
