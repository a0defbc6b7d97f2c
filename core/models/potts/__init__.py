"""Hidden Potts models, with their samplers and summaries."""
