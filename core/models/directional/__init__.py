"""Directional Matérn fields, whole or censored at physical bounds, for neural EM."""
