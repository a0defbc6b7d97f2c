"""The model `ice-edge`: its known maps of the `usual` edge, its `model`, and the `summary` that is read."""
