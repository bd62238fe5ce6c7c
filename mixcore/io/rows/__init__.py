"""Rows that may not each be one separate, attentive person."""
