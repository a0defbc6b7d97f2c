"""A day's results to take away. Each row and file says what it comes from."""

from typing import Any

import pandas as pd
import streamlit as st

from polynya.core.filling.sinks import as_dataset
from polynya.core.grid.field import Array, bounds
from polynya.core.ice.day import AMOUNTS
from polynya.core.ice.diagnostics.texture import fitted_domain
from polynya.core.ice.filling import IceFilling
from polynya.core.io.export import csv_bytes, file_bytes, safe_name
from polynya.core.io.export.text import storable

from ..runtime import jobs
from ..runtime.visitor import remembered
from .address import Address
from .layers import Scene
from .panels import running_intervals
from .potts import Analysis

_COLUMNS = ["quantity", "method", "estimate", "low", "high", "source", "region", "domain", "status"]
_NAMES = [name if name == "cells" else f"{name}_million_km2" for name in AMOUNTS]


def netcdf_file(filling: IceFilling, cells: Array, about: dict[str, str]) -> bytes:
    """What `polynya.fill` would give, with more layers, cropped to the region."""
    day, dims, (rows, columns) = filling.day, ("y", "x"), bounds(cells)
    dataset = as_dataset(day.seen, filling.filled.layers, filling.filled.attrs)
    mapping = {key: value for key, value in dataset["filled"].attrs.items() if key == "grid_mapping"}
    extra = {
        "ice_probability": (filling.probability, "probability of 15% of ice or more", "1"),
        "producer_fill": (day.published, "concentration as published", "1"),
        "cell_area_km2": (day.areas, "true area of the cell", "km2"),
        "in_region": (cells.astype("int8"), "1 in the region that was chosen", "1"),
    }
    for name, (values, meaning, units) in extra.items():
        dataset[name] = dims, values, {"long_name": meaning, "units": units, **mapping}
    dataset.attrs |= {name: storable(text) for name, text in about.items()}
    return file_bytes(dataset.isel(y=rows, x=columns), "nc")


def _fit_rows(analysis: Analysis, bands: dict[str, Array] | None) -> list[dict[str, Any]]:
    """A fit that is not there has its rows all the same, with the reason."""
    rows, fits = [], analysis.fits
    for method, job in analysis.running.items():
        waiting = "interval still being computed" if bands is None else "done"
        status = waiting if method in fits else job.error or "still being fitted"
        for k, name in enumerate(analysis.model._prior.names):
            low, high = bands[method][:, k] if bands and method in bands else (None, None)
            estimate = fits[method].theta[k] if method in fits else None
            numbers = {"quantity": name, "method": method, "estimate": estimate, "low": low, "high": high}
            rows.append(numbers | {"domain": analysis.domain, "status": status})
    return rows


def _stored_rows(row: pd.Series, hemisphere: str) -> list[dict[str, Any]]:
    about = {"source": f"{row['date']}, stored result from the real file {row['file']}", "status": "done"}
    kinds = [(name, column, "fill", "") for name, column in zip(_NAMES, AMOUNTS, strict=True)]
    kinds += [("beta", "beta", "em", fitted_domain(row["region"], hemisphere))] * pd.notna(row["beta"])
    return [
        {"quantity": name, "method": method, "estimate": row[column], "domain": domain, **about}
        | {end: row[f"{column}_{end}"] for end in ("low", "high")}
        for name, column, method, domain in kinds
    ]


def estimates(
    scene: Scene,
    analysis: Analysis | None,
    bands: dict[str, Array] | None,
    region: str,
    stored: pd.Series | None,
) -> pd.DataFrame:
    """`bands` is None while they are awaited. The `stored` results are those beside a simulated map."""
    assert scene.filling
    rows = _fit_rows(analysis, bands) if analysis else []
    for name, (mean, low, high) in zip(_NAMES, scene.filling.amounts(scene.cells).T, strict=True):
        rows.append(
            {"quantity": name, "method": "fill", "estimate": mean, "low": low, "high": high, "status": "done"}
        )
    rows = [row | {"source": scene.chosen.origin} for row in rows]
    real = [] if stored is None else _stored_rows(stored, str(scene.chosen.day.hemisphere))
    return pd.DataFrame(real + rows, columns=_COLUMNS).assign(region=region)


def downloads(
    scene: Scene, analysis: Analysis | None, address: Address, region: str, stored: pd.Series | None
) -> None:
    if (filling := scene.filling) is None:
        st.caption("The files are ready once the gaps are filled.")
        return
    buttons = st.container(horizontal=True)
    st.caption(
        f"The NetCDF file follows CF. It holds the filled field, its deviation and interval, the probability "
        f"of ice, {len(filling.filled.simulations)} conditional simulations, the kinds of gap, the "
        "projection, and how it was made. The table has the area, the extent and the Potts estimates, each "
        "with its source."
    )
    if intervals := running_intervals(analysis, address) if analysis else None:
        jobs.live(lambda: jobs.status(intervals), intervals, every=1)
    bands = (intervals.result or {}) if intervals and intervals.done else None
    table = estimates(scene, analysis, bands, region, stored)
    if table["status"].str.contains("still being").any():
        st.caption(":material/hourglass: Some fits are still running. The table marks them until they end.")
    # Whole contents, not a function: Streamlit forgets a function at each rerun, even under a click.
    key, about = (scene.chosen.key, scene.cells.tobytes()), {"origin": scene.chosen.origin, "region": region}
    fields = remembered("ice fields", key, lambda: netcdf_file(filling, scene.cells, about), "Writing…")
    stem = safe_name(f"{scene.model.name} {scene.chosen.title} {region}")
    options: dict[str, Any] = {"icon": ":material/download:", "on_click": "ignore"}
    buttons.download_button("Fields (NetCDF)", fields, f"{stem}.nc", "application/x-netcdf", **options)
    buttons.download_button("Estimates (CSV)", csv_bytes(table), f"{stem}.csv", "text/csv", **options)
