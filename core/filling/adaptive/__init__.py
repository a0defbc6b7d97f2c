"""The adaptive law: a Gaussian field that is fitted to real data by cross-validation."""
