"""Fits the family of `models/family` to real data by rehearsing the filling, and simulates the gaps."""
