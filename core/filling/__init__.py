"""Filling the gaps of real data, and testing the result."""
