"""Starts for EM.

EM finds only the nearest maximum, so a fit is run from several starts. Each comes from one of these:

=============  ===========================================================================================
`partitions`   labels from the rows alone: k-means, Ward's tree, quantiles, random rows, or `peeling` modes
`ward`         Ward's tree of a whole sample, to be cut at many K
`splitting`    one class more, from short runs of EM within each class; for the papers' model
`cuts`         one class more, from the clearest gap in any class; for the adaptive model and for edits
=============  ===========================================================================================

`first_m_step` turns labels or class probabilities into a mixture.
"""

from mixcore.models.em.starts.first_m_step import first_step, from_labels, from_responsibilities
from mixcore.models.em.starts.partitions import Starts, kmeans, nearest, one_hot

__all__ = ["Starts", "first_step", "from_labels", "from_responsibilities", "kmeans", "nearest", "one_hot"]
