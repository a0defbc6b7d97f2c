"""One file for each screen: layout and state only."""
