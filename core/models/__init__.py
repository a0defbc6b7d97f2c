"""The model interface, the prior, and a folder for each family of models."""
