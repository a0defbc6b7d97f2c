"""Accuracy, speed and memory. `python -m benchmarks` runs them and rewrites docs/results.md."""
