"""The generalised hyperbolic model, with its sampler and summaries."""
