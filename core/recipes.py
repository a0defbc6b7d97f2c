"""The recipes of data with a law of their own. They lie above `filling`, and are handed down to it."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any

from .ice.sampler.recipe import Ice

RECIPES = (Ice,)


@cache
def with_recipes(call: Callable[..., Any]) -> Callable[..., Any]:
    """The public form of a call that takes the keywords of `fill`."""

    @wraps(call)
    def public(*args: Any, **options: Any) -> Any:
        return call(*args, **options, recipes=RECIPES)

    public.__module__ = "polynya"  # where pickle will find it
    return public
