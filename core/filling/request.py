"""What a filling is asked to do."""

import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ..base.errors import InputError, require_choice, require_count, require_number
from ..base.seeds import fix_seed
from ..io.options import KEYWORDS
from ..io.sources.covariates import Covariate, among_variables, grid_of, open_covariates
from ..io.sources.source import Source
from ..models.links import LINKS
from .plan.reach import MaxGap, as_max_gap

if TYPE_CHECKING:
    from ..estimators.fitter import Fitter

AUTOMATIC = "adaptive"  # the name of the model that `fill` puts together by itself
NO_TRANSFORM = "none"

LEAST_OBSERVED = 10
_MOST_SIMULATIONS = 100_000


class Coupling(NamedTuple):
    """What ties one variable's draws to those of the others that are filled with it."""

    key: int
    weights: tuple[float, ...]  # its row in the Cholesky factor of the errors' correlations
    sentence: str


@dataclass(frozen=True)
class Request:
    fitter: "Fitter | None" = None  # None for the adaptive model
    seed: int = 1
    simulations: int = 100
    keep: int = 8
    bounds: tuple[float | None, float | None] | None = None  # None: from the data. An end of None is open.
    transform: str | None = None  # None: from the data
    stream: str = ""  # sets the random numbers of undated fields apart
    filler: Any = None  # a `Filler`
    max_gap: MaxGap = None
    covariates: tuple[Covariate, ...] = ()
    guided: bool = True  # False leaves out the covariates, the season and the other frames as guides
    real_gaps: bool = True  # False for those of a test, which cannot depend on the values
    of: Callable[[Any], Any] | None = None
    coupling: Coupling | None = None
    recipes: tuple[Any, ...] = ()  # those of the layers above, from `core/recipes.py`
    always_fit: bool = True  # whether a piece without gaps is fitted too, only to report its estimate

    @classmethod
    def split(cls, data: Any, options: Mapping[str, Any], **more: Any) -> tuple["Request", dict[str, Any]]:
        """A request from the keywords of `polynya.fill`, and those of them that are `read`'s."""
        known = (*inspect.signature(cls.choose).parameters, *KEYWORDS)
        if unknown := [name for name in options if name not in known]:
            offered = ", ".join(name for name in known if name != "recipes")
            raise TypeError(f"There is no keyword {unknown[0]!r}. Choose from: {offered}.")
        own = {name: value for name, value in options.items() if name not in KEYWORDS}
        own["covariates"] = among_variables(own.get("covariates"), data)
        return cls.choose(**own, **more), {name: options[name] for name in options.keys() - own.keys()}

    @classmethod
    def choose(
        cls,
        model: Any = None,
        seed: int | None = 1,
        simulations: int = 100,
        keep: int | None = None,
        bounds: Any = None,
        *,
        method: str | None = None,
        estimator: Any = None,
        settings: Any = None,
        transform: str | None = None,
        device: str = "auto",
        max_gap: Any = None,
        covariates: Any = None,
        classes: Any = None,
        of: Callable[[Any], Any] | None = None,
        recipes: tuple[Any, ...] = (),
    ) -> "Request":
        """Check the arguments of `polynya.fill`. `keep` is by default 8, or all simulations if fewer."""
        simulations = require_count("simulations", simulations, 2)
        if simulations > _MOST_SIMULATIONS:
            raise InputError(
                f"simulations can be {_MOST_SIMULATIONS:,} at most, not {simulations:,}. A few hundred are "
                "ample."
            )
        given: dict[str, Any] = {"max_gap": None if max_gap is None else as_max_gap(max_gap)}
        given["covariates"] = open_covariates(covariates, classes)
        given |= {"of": of, "recipes": recipes}
        if of is not None and not callable(of):
            raise InputError(f"of must be a function, such as `lambda t: t < 23`, not {of!r}.")
        keep = min(8, simulations) if keep is None else require_count("keep", keep, 0)
        if keep > simulations:
            raise InputError(
                f"keep ({keep}) exceeds simulations ({simulations}). Lower it, or simulate more."
            )
        if transform is not None:
            require_choice("transform", transform, [*filter(None, LINKS), NO_TRANSFORM])
        named = any(one is not None for one in (method, estimator, settings))
        if hasattr(model, "data_vars") or hasattr(model, "__array__"):
            raise InputError(
                "model is data or an earlier result, which holds no fit. To fill as those data would be, "
                "give model=polynya.fit_filler(earlier_data)."
            )
        if isinstance(model, str | os.PathLike) and Path(model).suffix:
            raise InputError(
                f"model is the name of a file. For a filler, give model=polynya.load({str(model)!r})."
            )
        if hasattr(model, "choice_for"):
            if named or bounds is not None or transform is not None or device not in ("auto", "cpu"):
                raise InputError(
                    "A filler has its own method, device, bounds and transform. Give those to fit_filler."
                )
            given["covariates"] = model.covariates_with(given["covariates"])
            return cls(model.fitter, fix_seed(seed), simulations, keep, filler=model, **given)
        fitter = _fitter(model or getattr(estimator, "model", None), method, estimator, settings, device)
        return cls(fitter, fix_seed(seed), simulations, keep, _bounds(bounds), transform, **given)

    def beside(self, source: Source) -> "Request":
        """With its covariates placed on the axes and times of the whole `source`, before that is cut."""
        if all(covariate.placed for covariate in self.covariates):
            return self
        axes = grid_of(source)
        return replace(
            self, covariates=tuple(covariate.beside(source, axes) for covariate in self.covariates)
        )


def _fitter(model: Any, method: str | None, estimator: Any, settings: Any, device: str) -> "Fitter | None":
    if model in (None, AUTOMATIC):
        if any(one is not None for one in (method, estimator, settings)) or device not in ("auto", "cpu"):
            raise InputError(
                f"The {AUTOMATIC} model has a fit of its own, which runs on the CPU. Leave out method, "
                "estimator, settings and device, or name another, as in model='matern' (--model matern)."
            )
        return None
    from ..estimators.fitter import Fitter  # the adaptive model does without it

    fitter = Fitter.choose(model, method, estimator, settings, device)
    if fitter.model.replicates:
        raise InputError(
            f"fill takes single fields, and {fitter.model.name} has replicates. Use Fit.impute from Python."
        )
    return fitter


def _bounds(bounds: Any) -> tuple[float | None, float | None] | None:
    if bounds is None:
        return None
    if isinstance(bounds, str | dict) or not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise InputError(f"bounds must be (low, high), with None for an open end, not {bounds!r}.")
    low, high = (
        None if end is None or end == open_end else require_number("Each of bounds", end)
        for end, open_end in zip(bounds, (-float("inf"), float("inf")), strict=True)
    )
    if low is not None and high is not None and low >= high:
        raise InputError(f"The bounds are {low:g} and {high:g}. Give the lower one first.")
    return low, high
