"""Recipes beside the adaptive one. `plan/planner.py` says which data get which."""
