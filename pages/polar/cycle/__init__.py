"""The parts of the page A year."""
