"""The CF conventions, in whose terms every format is read."""
