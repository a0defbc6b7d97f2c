"""GRIB 1 and 2, decoded by ecCodes in a process of its own."""
