"""Which of a file's variables are fields worth fitting, and which is its main one."""

import re

from ...base.errors import InputError
from ..nsidc.products import is_ice
from ..variables import Store, Variable, listing, shorten
from .decode import meanings
from .domain import is_mask
from .layout import SeveralLevels, geographic, layout_of

_COLOURS = re.compile(r"palette|colou?r_?(table|map)|lut|eightbitcolor")
_PRODUCTS = (
    "cdr_seaice_conc",
    "cdr_seaice_conc_monthly",
    "ice_conc",
    "filled",
    "analysed_sst",
    "sea_surface_temperature",
)


def _named_by(store: Store, *keys: str) -> set[str]:
    return {name for item in store.variables.values() for key in keys for name in item.text(key).split()}


def _is_grid(store: Store, variable: Variable) -> bool:
    try:
        layout_of(store, variable)
    except InputError as error:
        # Several levels and times: offered, so that choosing it explains the remedy.
        return isinstance(error, SeveralLevels)
    return not any(_COLOURS.fullmatch(name.lower()) for name in (variable.leaf, *variable.dims))


def _is_flag(variable: Variable) -> bool:
    if "flag" in variable.text("standard_name") or "flag_masks" in variable.attrs:
        return True
    return variable.leaf.endswith(("flag", "flags")) or (
        bool(meanings(variable)) and not variable.text("units") and not is_ice(variable)
    )


def fields(store: Store) -> list[str]:
    """Gridded measurements; or masks and flags, when the file has nothing else."""
    support = _named_by(store, "bounds", "climatology", "coordinates")
    grids = [
        item
        for name, item in store.variables.items()
        if len(item.dims) > 1
        and not {name, name.rpartition("/")[2]} & support
        and not item.leaf.endswith(("_bnds", "_bounds"))
        and not geographic(item)
        and _is_grid(store, item)
    ]
    measured = [item for item in grids if is_ice(item) or not (is_mask(item) or _is_flag(item))]
    return [item.name for item in measured or grids]


def main_field(store: Store, names: list[str]) -> str | None:
    ancillary = _named_by(store, "ancillary_variables")
    measures = _named_by(store, "cell_measures")
    primary = [name for name in names if name not in {*ancillary, *measures, "quality_level"}]
    for found in (
        names,
        [name for name in names if name == store.main],
        [name for name in names if name in _PRODUCTS],
        primary,
    ):
        if len(found) == 1:
            return found[0]
    return None


def choose_field(store: Store, wanted: str | None) -> Variable:
    if isinstance(wanted, str):
        if wanted in store.variables:
            return store.variables[wanted]
        if wanted in store.aliases:
            return store.aliases[wanted]
        close = [item for item in store.variables.values() if item.leaf == wanted.strip().lower()]
        if len(close) == 1:
            return close[0]
    names = fields(store)
    if not names:
        raise InputError(
            f"{store.name} holds no gridded variable. Choose a file with a two-dimensional field."
        )
    if wanted is not None:
        raise InputError(
            f"{store.name} has no variable {shorten(wanted)!r}. Choose one of: {listing(names)}."
        )
    main = main_field(store, names)
    if main is None:
        raise InputError(f"{store.name} holds several variables. Choose one of: {listing(names)}.")
    return store.variables[main]
