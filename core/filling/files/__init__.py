"""Fillings that go to files, and what the command and Your data keep and report of them."""
