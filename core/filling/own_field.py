"""A user's own field: an example, a suggestion of what to fit, and the results to take away."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import CRS

from ... import __version__
from ..base.seeds import stream
from ..grid.field import Array
from ..grid.masks import gap_mask, random_domain
from ..grid.variogram import semivariogram, spread_lags
from ..io.arrays import as_concentration
from ..io.export import file_bytes, filled_dataset
from ..io.nsidc.products import QUANTITY
from .request import Account, Request

if TYPE_CHECKING:
    from ..estimators.fit import Filling, Fit

EXAMPLE = {"mean": 18.0, "sigma": 1.2, "rho": 14.0, "nu": 0.9, "tau": 0.05}


def example_field() -> xr.DataArray:
    """A simulated sea-surface temperature, with made-up coasts and clouds."""
    from ..models.registry import MODELS

    model, shape, rng = MODELS["matern"], (110, 170), stream(4, "example")
    inside = random_domain(shape, rng)
    values = model.fields(model.prior.as_theta(EXAMPLE), inside, 1, rng)[0]
    values[gap_mask("clouds", shape, rng, 0.3)] = np.nan
    coords = {
        "y": ("y", 2 - 0.02 * np.arange(shape[0]), {"units": "degrees_north"}),
        "x": ("x", 0.02 * np.arange(shape[1]), {"units": "degrees_east"}),
        "inside": (("y", "x"), inside),
    }
    attrs = {"units": "Celsius", "long_name": "Simulated temperature", "source": "simulated-example"}
    return xr.DataArray(values, coords, ("y", "x"), "temperature", attrs | {"crs": CRS(4326).to_wkt()})


@dataclass(frozen=True)
class Suggestion:
    model: str
    reason: str
    positive: bool  # whether a log transform is possible
    skewed: bool  # whether it is advisable


def suggest(data: xr.DataArray) -> Suggestion:
    if data.attrs.get("quantity") == QUANTITY:
        return Suggestion(
            "sea-ice", "this is ice concentration, with open water and full ice as labels", False, False
        )
    seen = data.to_numpy()[np.isfinite(data.to_numpy())]
    positive = bool(seen.size and seen.min() > 0)
    skewed = positive and bool(np.mean((seen - seen.mean()) ** 3) > seen.std() ** 3)
    return Suggestion("matern", "it suits any continuous field, in the field's own units", positive, skewed)


def upright(data: xr.DataArray) -> tuple[slice, slice]:
    """Slices that put north up and east right, for display."""
    rows, columns = (data[name].to_numpy() if name in data.coords else np.zeros(1) for name in ("y", "x"))
    numbered = np.array_equal(rows, np.arange(len(rows)))  # a plain matrix, whose first row is its top
    return slice(None, None, -1 if rows[-1] > rows[0] and not numbered else 1), slice(
        None, None, -1 if columns[-1] < columns[0] else 1
    )


def variograms(fit: "Fit", seed: int) -> tuple[Array, Array, Array]:
    """Lags in cells, with the observed semivariance and the fitted model's."""
    from ..estimators.fit import fitted_field

    field = fitted_field(fit.model, fit.field, fit.transform)
    lags = spread_lags(max(field.shape) / 2, 18)
    if closed_form := fit.model.display.semivariance:
        fitted = closed_form(fit.theta, lags)
    else:
        simulated = fit.model.fields(fit.theta, field.inside, 2, stream(seed, "variogram"))
        fitted = semivariogram(simulated, lags)[0]
    return lags, semivariogram(field.values, lags)[0], fitted


def for_model(data: xr.DataArray, request: Request) -> xr.DataArray:
    """A model of ice takes fractions, whatever the file holds."""
    return as_concentration(data) if request.fitter and request.fitter.model.rules.value_range else data


def field_record(data: xr.DataArray, model: str, fit: "Fit | Account", seed: int) -> dict[str, Any]:
    """What `--json` prints for one field."""
    observed = int(data.count())
    return {
        "source": data.attrs.get("source"),
        "variable": data.name,
        "date": data.attrs.get("date"),
        "model": model,
        "method": fit.method,
        "transform": fit.transform,
        "seed": seed,
        "observed": observed,
        "missing": int(data["inside"].sum()) * (data.size // data["inside"].size) - observed,
        "estimate": fit.estimate,
        "converged": fit.converged,
        "seconds": round(fit.seconds, 3),
        "warnings": fit.warnings,
        "notes": data.attrs.get("notes", "").splitlines(),
    }


def records_table(records: list[dict[str, Any]]) -> pd.DataFrame:
    """One flat row for each record."""
    rows = [
        {
            key: " ".join(value) if isinstance(value, list) else value
            for key, value in record.items()
            if key != "estimate"
        }
        | record.get("estimate", {})
        for record in records
    ]
    return pd.DataFrame(rows)


def filled_file(data: xr.DataArray, fit: "Fit", filling: "Filling", simulations: int, kind: str) -> bytes:
    """The filled field in the format `kind`, "nc" or "tif". `simulations` is how many made the mean."""
    provenance = {
        "software": f"Polynya {__version__}",
        "model": fit.model.name,
        "method": fit.method,
        "transform": fit.transform or "none",
        "estimate": ", ".join(f"{name}={value:.6g}" for name, value in fit.estimate.items()),
        "weights": fit.weights_id or "none",
        "seed": str(fit.seed),
        "simulations_averaged": str(simulations),
        "warnings": " ".join(fit.warnings + filling.warnings) or "none",
    }
    kept = filling.simulations if len(filling.simulations) else None
    layers = {"filled": filling.mean, "deviation": filling.deviation}
    return file_bytes(filled_dataset(data, layers, kept, provenance), kind)


def python_lines(file: str, reading: dict[str, Any], fit: "Fit", simulations: int) -> str:
    """A script that reproduces `fit` and its filling. `repr` keeps names from a file inside their quotes."""
    options = "".join(f", {name}={value!r}" for name, value in reading.items() if value is not None)
    transform = f", transform={fit.transform!r}" if fit.transform else ""
    return (
        "import polynya\n\n"
        f"field = polynya.read({file!r}{options})\n"
        f"fit = polynya.fit(field, {fit.model.name!r}, method={fit.method!r}, seed={fit.seed}{transform})\n"
        f"draws = fit.impute({simulations}, seed={fit.seed})\n"
        "filled, deviation = draws.mean(axis=0), draws.std(axis=0, ddof=1)\n"
        "print(fit.estimate, fit.warnings)"
    )
