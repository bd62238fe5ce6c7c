"""Covariance and scale matrices: their constraints and their M-step."""
