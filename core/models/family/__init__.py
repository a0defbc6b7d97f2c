"""One family for real data: directional Matérn fields in space and time, censored at physical bounds."""
