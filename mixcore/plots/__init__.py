"""Plotly figures of results. They need no app, so they also work in a notebook."""
