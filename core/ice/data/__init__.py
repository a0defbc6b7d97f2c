"""Where sea-ice data come from: the files on this computer, NSIDC's server, and the Sea Ice Index."""
