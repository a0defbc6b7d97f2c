"""Gaussian fields on grids: covariances, ordering, neighbours, conditioning and censoring."""
