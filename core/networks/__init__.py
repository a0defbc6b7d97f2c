"""Summaries, DeepSets ensembles, losses and training."""
