"""Gaussian processes, with their samplers and summaries."""
