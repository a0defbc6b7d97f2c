"""Gaussian processes without a direction, with their samplers and summaries."""
