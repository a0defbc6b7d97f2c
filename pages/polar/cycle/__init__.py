"""The parts of the page Ice year."""
