"""The field, with its geometry; gap patterns; variograms."""
