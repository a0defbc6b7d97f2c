"""Sea-ice products."""
