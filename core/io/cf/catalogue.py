"""Which of a file's variables are fields worth fitting, and the step that chooses one."""

import re

import xarray as xr

from ...base.errors import InputError
from ..datasets import dataset_of, group_of, leaf, name_of, text, variables_of
from ..messages import listing, shorten
from ..nsidc.products import is_ice
from ..options import ReadOptions
from ..producers import MAIN_VARIABLES
from .axes import SeveralLevels, axes_in, geographic
from .domain import is_mask
from .flags import meanings

_COLOURS = re.compile(r"palette|colou?r_?(table|map)|lut|eightbitcolor")


def _named_by(dataset: xr.Dataset, *keys: str) -> set[str]:
    return {name for item in dataset.variables.values() for key in keys for name in text(item, key).split()}


def _is_grid(dataset: xr.Dataset, variable: xr.Variable) -> bool:
    if variable.ndim < 2 or variable.dtype.kind not in "biuf" or variable.encoding.get("alias"):
        return False
    try:
        axes_in(dataset, variable)
    except InputError as error:
        # Several levels and times: offered, so that choosing it explains the remedy.
        return isinstance(error, SeveralLevels)
    colours = any(_COLOURS.fullmatch(str(name).lower()) for name in (leaf(variable), *variable.dims))
    return not (colours or geographic(variable) or leaf(variable).endswith(("_bnds", "_bounds")))


def _is_flag(variable: xr.Variable) -> bool:
    named = "flag" in text(variable, "standard_name") or leaf(variable).endswith(("flag", "flags"))
    return named or "flag_masks" in variable.attrs or bool(meanings(variable) and not text(variable, "units"))


def fields(dataset: xr.Dataset) -> list[str]:
    """Gridded measurements; or masks and flags, when the file has nothing else."""
    support = _named_by(dataset, "bounds", "climatology", "coordinates")
    grids = {
        name: item
        for name, item in variables_of(dataset).items()
        if not {name, name.rpartition("/")[2]} & support and _is_grid(dataset, item)
    }
    measured = [name for name, item in grids.items() if is_ice(item) or not (is_mask(item) or _is_flag(item))]
    return measured or list(grids)


def main_field(dataset: xr.Dataset, names: list[str]) -> str | None:
    serving = {*_named_by(dataset, "ancillary_variables", "cell_measures"), "quality_level"}
    listed, stated = set(names), {dataset.encoding.get("main")}
    choices = (listed, listed & stated, listed & MAIN_VARIABLES, listed - serving)
    return next((found.pop() for found in choices if len(found) == 1), None)


def _field(dataset: xr.Dataset, wanted: str | None) -> xr.Variable:
    variables, source = variables_of(dataset), dataset.encoding["source"]
    if dataset.encoding.get("array"):
        return variables[dataset.encoding["main"]]
    if isinstance(wanted, str):
        close = [item for item in variables.values() if leaf(item) == wanted.strip().lower()]
        if wanted in variables or len(close) == 1:
            return variables[wanted] if wanted in variables else close[0]
    if not (names := fields(dataset)):
        raise InputError(f"{source} holds no gridded variable. Choose a file with a two-dimensional field.")
    if wanted is None and (main := main_field(dataset, names)):
        return variables[main]
    cause = "holds several variables" if wanted is None else f"has no variable {shorten(wanted)!r}"
    raise InputError(f"{source} {cause}. Choose one of: {listing(names)}.")


def chosen(dataset: xr.Dataset, options: ReadOptions) -> xr.Dataset:
    """The field, then the nearest groups. A group that repeats the names in its own is another field's."""
    field = _field(dataset, options.variable)
    field = dataset.variables.get(f"/{field.encoding.get('alias')}", field)
    if field.dtype.kind not in "biuf":
        raise InputError(f"{shorten(name_of(field))} does not hold real numbers. Choose another variable.")
    home, others = group_of(field), variables_of(dataset)
    near = {"", *(group for group in map(group_of, others.values()) if f"{home}/".startswith(f"{group}/"))}
    leaves = {leaf(item) for item in others.values() if group_of(item) == home}
    rivals = {group_of(item) for item in others.values() if leaf(item) in leaves} - near
    kept = [item for item in others.values() if not (group_of(item) in rivals or "alias" in item.encoding)]
    # A path is explicit, wherever it leads.
    kept += [item for name, item in others.items() if name == text(field, "grid_mapping").lstrip("./")]
    kept.sort(key=lambda item: -len(group_of(item)) if group_of(item) in near else 1)
    first = {name_of(field): field, **field.encoding.get("coords", {})}
    notes = dataset.encoding["notes"] + ([] if options.variable else field.encoding.get("unchosen", []))
    encoding = dataset.encoding | {"main": name_of(field), "notes": notes}
    return dataset_of(first | {name_of(item): item for item in kept} | first, dataset.attrs, **encoding)
