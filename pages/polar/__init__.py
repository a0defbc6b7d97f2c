"""The parts of the two sea-ice pages."""
