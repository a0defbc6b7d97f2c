"""Polynya: estimate spatial models from gridded data with gaps, and fill the gaps.

The names in `__all__` are the public API. Everything under `polynya.core` and `polynya.pages` is internal.
"""

import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

# In a checkout this file stands in for the package, whose modules lie beside it.
__path__ = [str(Path(__file__).parent)]
__version__ = "1.0.0"

if TYPE_CHECKING:
    from polynya.core.analysis.local_fits import fit_locally
    from polynya.core.analysis.series import series
    from polynya.core.analysis.trend import trend
    from polynya.core.api import check, fit, load, simulate, study, train
    from polynya.core.base.doubts import PolynyaWarning
    from polynya.core.base.errors import Cancelled, InputError
    from polynya.core.base.progress import Progress
    from polynya.core.estimators.em import EMSettings
    from polynya.core.estimators.fit import Fit
    from polynya.core.filling.fill import fill, fit_filler
    from polynya.core.filling.filler import Filler
    from polynya.core.filling.validation.validate import validate
    from polynya.core.io.export.write import write
    from polynya.core.io.read import read
    from polynya.core.models.base import Model, Sampler
    from polynya.core.models.prior import Parameter
    from polynya.core.plots.dispatch import plot
    from polynya.core.studies.comparison import compare

__all__ = [
    "Cancelled",
    "EMSettings",
    "Filler",
    "Fit",
    "InputError",
    "Model",
    "Parameter",
    "PolynyaWarning",
    "Progress",
    "Sampler",
    "check",
    "compare",
    "fill",
    "fit",
    "fit_filler",
    "fit_locally",
    "load",
    "plot",
    "read",
    "series",
    "simulate",
    "study",
    "train",
    "trend",
    "validate",
    "write",
]

# Torch and numba take seconds to import, so each name loads on first use.
_HOMES = {
    "Cancelled": "base.errors",
    "EMSettings": "estimators.em",
    "Filler": "filling.filler",
    "Fit": "estimators.fit",
    "InputError": "base.errors",
    "Model": "models.base",
    "Parameter": "models.prior",
    "PolynyaWarning": "base.doubts",
    "Progress": "base.progress",
    "Sampler": "models.base",
    "compare": "studies.comparison",
    "fill": "filling.fill",
    "fit_filler": "filling.fill",
    "fit_locally": "analysis.local_fits",
    "plot": "plots.dispatch",
    "read": "io.read",
    "series": "analysis.series",
    "trend": "analysis.trend",
    "validate": "filling.validation.validate",
    "write": "io.export.write",
}


class _Ice(ModuleType):
    """`polynya.ice`, whose functions also load on first use."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") and name != "__all__":
            raise AttributeError(name)
        return getattr(import_module("polynya.core.ice.api"), name)

    def __dir__(self) -> list[str]:
        return list(self.__all__)


ice = sys.modules["polynya.ice"] = _Ice("polynya.ice", "Sea ice through the seasons and the years.")


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'polynya' has no attribute {name!r}")
    found = getattr(import_module(f"polynya.core.{_HOMES.get(name, 'api')}"), name)
    fills = name in ("fill", "fit_filler", "series", "trend", "validate")
    return import_module("polynya.core.recipes").with_recipes(found) if fills else found


def __dir__() -> list[str]:
    return [*__all__, "ice"]


if __name__ == "__main__":
    import_module("polynya.core.cli").main()
