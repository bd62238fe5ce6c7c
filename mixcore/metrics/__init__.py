"""Measures of a partition that suit any method: Gower distance, the silhouette, and precision against labels."""

from mixcore.metrics.partitions import gower_distances, macro_precision, micro_precision, silhouette

__all__ = ["gower_distances", "macro_precision", "micro_precision", "silhouette"]
