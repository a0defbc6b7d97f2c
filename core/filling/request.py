"""What a filling is asked to do, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ..base.errors import InputError, require_choice, require_count, require_number
from ..base.seeds import fix_seed
from ..grid.field import Array
from ..models.links import LINKS

if TYPE_CHECKING:
    from ..estimators.fitter import Fitter

AUTOMATIC = "adaptive"  # the name of the model that `fill` puts together by itself
NO_TRANSFORM = "none"

# Draws (draw, missing cell in row order) -> numbers to keep of each (draw, ...).
Statistic = Callable[[Array], Array]


@dataclass(frozen=True)
class Request:
    fitter: "Fitter | None" = None  # None for the adaptive model
    seed: int = 1
    simulations: int = 100
    keep: int = 8
    bounds: tuple[float | None, float | None] | None = None  # None: from the data. An end of None is open.
    transform: str | None = None  # None: from the data
    stream: str = ""  # sets the random numbers of undated fields apart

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
    ) -> "Request":
        """Check the arguments of `polynya.fill`. `keep` is by default 8, or all simulations if fewer."""
        simulations = require_count("simulations", simulations, 2)
        keep = min(8, simulations) if keep is None else require_count("keep", keep, 0)
        if keep > simulations:
            raise InputError(
                f"keep ({keep}) exceeds simulations ({simulations}). Lower it, or simulate more."
            )
        if transform is not None:
            require_choice("transform", transform, [*filter(None, LINKS), NO_TRANSFORM])
        fitter, named = None, any(given is not None for given in (method, estimator, settings))
        if model == AUTOMATIC and named:
            raise InputError(
                f"The {AUTOMATIC} model has a fit of its own. Leave out method, estimator and settings, or "
                "name another model, such as matern."
            )
        if model not in (None, AUTOMATIC) or named or device not in ("auto", "cpu"):
            from ..estimators.fitter import Fitter  # the adaptive model does without it

            usual = getattr(estimator, "model", "matern")
            fitter = Fitter.choose(
                usual if model in (None, AUTOMATIC) else model, method, estimator, settings, device
            )
            if fitter.model.replicates:
                raise InputError(
                    f"fill takes single fields, and {fitter.model.name} has replicates. "
                    "Use Fit.impute from Python."
                )
            fitter = fitter if named or model not in (None, AUTOMATIC) else None
        return cls(fitter, fix_seed(seed), simulations, keep, _bounds(bounds), transform)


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


@dataclass(frozen=True)
class Account:
    """How some frames were filled."""

    model: str
    method: str
    transform: str | None
    estimate: dict[str, float]
    converged: bool = True
    seconds: float = 0.0  # of the fit, without the simulations
    warnings: list[str] = field(default_factory=list)
    choices: list[str] = field(default_factory=list)  # sentences: what was chosen, and why
    details: dict[str, str | float] = field(default_factory=dict)  # further attributes of the result


@dataclass(frozen=True)
class Filled:
    """Layers in the shape of the frames that were asked for. Observed cells are unchanged."""

    mean: Array
    deviation: Array
    lower: Array
    upper: Array
    simulations: Array
    statistics: Array | None  # of every simulation, if a `Statistic` was given
    accounts: list[Account]  # for each of those frames; frames that were filled together share one
    attrs: dict[str, Any]

    def frames(self, order: Array) -> "Filled":
        layers = (layer[order] for layer in (self.mean, self.deviation, self.lower, self.upper))
        mean, deviation, lower, upper = layers
        accounts = [self.accounts[frame] for frame in order]
        return Filled(mean, deviation, lower, upper, self.simulations[:, order], None, accounts, self.attrs)

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(warning for account in self.accounts for warning in account.warnings))
