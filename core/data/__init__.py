"""Readers, the sea-ice archive and export."""
