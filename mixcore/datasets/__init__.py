"""Example tables and simulators."""
