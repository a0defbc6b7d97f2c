"""Training an estimator: its examples, its stages, and the checkpoint between them."""
