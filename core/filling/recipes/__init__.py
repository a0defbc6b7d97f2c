"""Recipes beside the adaptive one. `plan/tasks.py` says which data get which."""
