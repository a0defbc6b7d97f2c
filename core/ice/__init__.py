"""Sea ice: the archive, one day, and the record."""
