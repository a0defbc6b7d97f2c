"""One file per model: prior, simulation, conditional simulation and likelihood."""
