"""Which recipe fills which data. Data with a recipe of their own add a line here."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

# By the name that a saved filler stores. The first that suits the data is taken.
_HOMES = {
    "named": ("filling.recipes.named", "Named"),
    "ice": ("ice.recipe", "Ice"),
    "angles": ("filling.recipes.angles", "Angles"),
    "adaptive": ("filling.adaptive.recipe", "Adaptive"),
}


def recipe_named(name: str) -> Any:
    module, title = _HOMES[name]
    return getattr(import_module(f"{__package__}.{module}"), title)


def recipe_for(attrs: Mapping[str, Any], request: Any) -> Any:
    """A `Recipe` for a field with these attributes."""
    if request.filler:
        return recipe_named(request.filler.recipe)(request, state=request.filler.state)
    return next(kind for kind in map(recipe_named, _HOMES) if kind.suits(attrs, request))(request)
