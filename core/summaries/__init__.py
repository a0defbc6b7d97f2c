"""Statistics of whole fields that the compact networks and ABC read."""
