"""Visitors, their jobs, and the server's launch."""
