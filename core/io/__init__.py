"""Reading and writing files, and nothing of statistics."""
