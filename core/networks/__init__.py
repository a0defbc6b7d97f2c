"""DeepSets ensembles, losses and training."""
