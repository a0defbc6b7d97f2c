"""A recipe that was fitted once, to fill other dates and places with."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..base import store
from ..base.doubts import Doubt
from ..base.errors import InputError
from ..base.files import PathLike
from ..grid.geometry import cell_size
from ..io.sources.covariates import Covariate, open_covariates
from ..io.sources.source import Cube
from .choice import Choice, Sample
from .recipe import Recipe, State

if TYPE_CHECKING:
    from ..estimators.fitter import Fitter

_SAME_SIZE = 1.25  # the ratio of two cells' heights; a projection's scale varies over a map by about as much


@dataclass(frozen=True, eq=False, repr=False)
class Filler:
    """Give it to `polynya.fill` as `model`."""

    recipe: str
    choice: Choice
    state: State
    about: dict[str, Any]  # the variable, its units, and its cells' height in km, where they were known
    fitter: "Fitter | None" = None
    fixed: store.Arrays = field(default_factory=dict)  # the covariates that never change, on the cells fitted

    origin: str = ""  # the name of the file that it was opened from, for a script to give

    @classmethod
    def of(cls, recipe: Recipe, cube: Cube, whole: bool) -> "Filler":
        """`cube` is one frame of the source or, if not `whole`, a part of one."""
        assert recipe.choice and recipe.state
        size = cell_size(cube)
        about: dict[str, Any] = {
            "variable": cube.name and str(cube.name),
            "units": cube.attrs.get("units"),
            "cell_km": size and size[0],
        }
        about["unused"] = recipe.unused_covariates()
        covariates = [one for one in recipe.request.covariates if one.name not in about["unused"]]
        about["covariates"] = {covariate.name: covariate.classes for covariate in covariates}
        fixed = {f"values/{one.name}": one.on(cube)[0] for one in covariates if one.fixed and whole}
        if fixed:
            fixed |= {axis: cube[axis].to_numpy() for axis in "yx"}
            about["axes"] = {
                axis: {key: text for key, text in cube[axis].attrs.items() if isinstance(text, str)}
                for axis in "yx"
            }
            about["crs"] = cube.attrs.get("crs")
        return cls(recipe.name, recipe.choice, recipe.state, about, recipe.request.fitter, fixed)

    def covariates_with(self, given: tuple[Covariate, ...]) -> tuple[Covariate, ...]:
        """Those that it was fitted with, in order. It has kept the ones that never change."""
        wanted, found = self.about["covariates"], {covariate.name: covariate for covariate in given}
        if extra := found.keys() - wanted.keys() - set(self.about["unused"]):
            raise InputError(
                f"This filler was not fitted with the covariate {min(extra)}. Leave it out, or fit another."
            )
        for name in wanted.keys() - found.keys():
            if f"values/{name}" not in self.fixed:
                raise InputError(
                    f"This filler needs the covariate {name}. Give it, under that name, for these dates."
                )
            axes = {axis: (axis, self.fixed[axis], self.about["axes"][axis]) for axis in "yx"}
            attrs = {"crs": self.about["crs"]} if self.about["crs"] else {}
            (found[name],) = open_covariates(
                {name: xr.DataArray(self.fixed[f"values/{name}"], axes, ("y", "x"), attrs=attrs)}, None
            )
        return tuple(replace(found[name], classes=classes) for name, classes in wanted.items())

    def __repr__(self) -> str:
        mark = store.fingerprint(self.state.arrays, f"{self.state.card}{self.choice.card()}")
        return f"<Filler of {self.about['variable'] or 'a field'}: {self.recipe}, {mark}>"

    @property
    def choices(self) -> list[str]:
        """In sentences."""
        unused = (f"The covariate {name} gained nothing, and is not needed." for name in self.about["unused"])
        return [*self.choice.reasons, *unused]

    def require_like(self, cube: Cube) -> None:
        own, size = self.about["cell_km"], cell_size(cube)
        if own and size and not 1 / _SAME_SIZE < size[0] / own < _SAME_SIZE:
            raise InputError(
                f"This filler was fitted to cells of {own:.3g} km, and these are {size[0]:.3g} km. Fit "
                "another to data with this cell size, or leave the filler out."
            )

    def choice_for(self, sample: Sample, fresh: Choice) -> Choice:
        """Its own scale, with what is to be said of the new data."""
        scale, (lowest, highest) = self.choice.scale, fresh.plausible or sample.extremes
        if not self.choice.period and (
            lowest < scale.low or highest > scale.high or (scale.link.name == "log" and lowest <= 0)
        ):
            raise InputError(
                f"The values run from {lowest:g} to {highest:g}, which this filler rules out. "
                f"{' '.join(self.choice.reasons)} Fit it again with other bounds or transform, or leave it "
                "out."
            )
        above = sample.values[sample.values > scale.low]
        if scale.cut is not None and len(above) and np.median(above) < scale.cut:
            raise InputError(
                f"Most values lie under {scale.cut:g}, which this filler takes for {scale.low:g}. Check "
                "their units, or fit another."
            )
        warnings, units = fresh.warnings, sample.attrs.get("units")
        if units and self.about["units"] and units != self.about["units"]:
            words = f"The filler was fitted to values in {self.about['units']}, and these are in {units}."
            warnings = [*warnings, Doubt("other-units", f"{words} Convert them, if the two differ.")]
        highest = max(self.choice.highest, fresh.highest)
        return replace(self.choice, warnings=warnings, plausible=fresh.plausible, highest=highest)

    def to_bytes(self) -> bytes:
        card = {"kind": "filler", "recipe": self.recipe, "about": self.about, "choice": self.choice.card()}
        return store.pack(
            card | {"state": self.state.card}, self.state.arrays | store.prefixed("fixed", self.fixed)
        )

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """`polynya.load` opens it again."""
        store.write(path, self.to_bytes(), overwrite)

    @classmethod
    def open(cls, card: store.Card, arrays: store.Arrays, model: Any = None) -> "Filler":
        if card.get("kind") != "filler":
            raise InputError(
                f"This file holds a saved {card.get('kind')}, not a filler. Make one with fit_filler."
            )
        with store.matching_its_card():
            fitter = None
            state = State(card["state"], {k: a for k, a in arrays.items() if not k.startswith("fixed/")})
            if "fit" in arrays:
                from ..estimators.fit import Fit  # the estimators take a while to load

                fitter = Fit.open(*store.unpack(arrays["fit"].tobytes()), model).fitter
            choice, fixed = Choice.from_card(card["choice"]), store.section("fixed", arrays)
            return cls(card["recipe"], choice, state, card["about"], fitter, fixed)
