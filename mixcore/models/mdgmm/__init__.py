"""Mixed deep Gaussian mixture models (MDGMM): links, layers, the NSEP start, training and pruning."""
