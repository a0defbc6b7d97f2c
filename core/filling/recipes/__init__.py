"""Recipes beside the adaptive one. `core/recipes.py` says which data get which."""
