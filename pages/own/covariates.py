"""The controls for what else a filling may use: other variables, covariates, a saved model, and a limit."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import PurePath
from typing import Any

import streamlit as st

from polynya.core.base import store
from polynya.core.base.errors import InputError
from polynya.core.base.progress import silent
from polynya.core.filling.fill import fit_to_source
from polynya.core.filling.filler import Filler
from polynya.core.filling.plan.reach import as_max_gap
from polynya.core.filling.request import Request
from polynya.core.io.export import safe_name
from polynya.core.io.read import Upload, describe
from polynya.core.io.sources.covariates import open_covariates
from polynya.core.io.sources.files import Files

from ..runtime import shell
from ..runtime.visitor import remembered
from .file_sets import OpenField
from .settings import one_file, setting, several
from .wording import worded

Origin = tuple[list[Upload], str | None]  # a covariate's files, and its variable in them


def _variables(slot: str, file: Upload) -> list[str]:
    return remembered(slot, hash(file), lambda: describe(file).variables)


def _own_variables(opened: OpenField) -> dict[str, Origin]:
    files = [file for file in opened.uploads if file.name in opened.files]
    with suppress(InputError):  # a table of sites has nothing that is known between them
        if len(names := _variables("own variables", files[0])) > 1:
            return {name: (files, name) for name in names}
    return {}


def _together(opened: OpenField) -> list[str]:
    """In the file's order, so that the filling is the same whichever of them is in view."""
    if not (names := list(_own_variables(opened))):
        return []
    help = "Such as the two parts of a wind. They inform each other, and their simulations belong together."
    chosen = {*several(opened.number, "Variables to fill together", names, help), opened.reading["variable"]}
    return [name for name in names if name in chosen] if len(chosen) > 1 else []


def _offered(opened: OpenField, other: Upload | None) -> dict[str, Origin]:
    offered = _own_variables(opened)
    offered.pop(opened.reading.get("variable", ""), None)
    if other:
        names, stem = _variables("other variables", other), PurePath(other.name).stem
        for name in names:
            title = stem if len(names) == 1 and name.startswith(("band", "value")) else name
            offered[f"{title} ({stem})" if title in offered else title] = [other], name
    return offered


def _with_covariates(opened: OpenField, request: Request) -> Request:
    number, menus, chosen, classes = opened.number, st.container(), [], []
    other = one_file(number, "Covariates in another file", "On any grid that covers this one.")
    with menus:
        if offered := _offered(opened, other):
            help = "Fields known inside the gaps, such as elevation. Those that do not help are left out."
            chosen = several(number, "Covariates", list(offered), help)
        if chosen:
            classes = several(
                number, "Of those, classes", chosen, "Such as land cover, whose numbers are only labels."
            )
    if chosen and request.fitter:
        raise InputError("Only the Automatic model takes covariates. Choose it, or remove them.")

    def placed() -> Request:
        covariates = open_covariates({one: offered[one] for one in chosen}, classes)
        covariates = request.filler.covariates_with(covariates) if request.filler else covariates
        return replace(request, covariates=covariates).beside(Files(opened.stack))

    key = opened.key, hash(other), tuple(chosen), tuple(classes), repr(request.filler)
    return replace(request, covariates=remembered("own covariates", key, placed).covariates)


def _with_filler(request: Request, file: Upload) -> Request:
    def load() -> Filler:
        return replace(Filler.open(*store.unpack(file.content)), origin=file.name)

    filler = remembered("own filler", hash(file), load)
    st.caption("The saved model takes the place of the model, the scale and the bounds chosen above.")
    return replace(request, fitter=filler.fitter, filler=filler, bounds=None, transform=None)


def choose_covariates(opened: OpenField, request: Request, messages: Any) -> tuple[Request, list[str]]:
    """Draws the controls. Returns the variables to fill together too, if there are several.

    A choice that cannot be used is left out, and told in the container `messages`.
    """
    if shell.classroom() or opened.is_example:
        return request, []
    with st.expander("Covariates and more"):
        together, problems = _together(opened), list[InputError]()
        first, rest = st.container(), st.container()
        with rest:
            gap = st.text_input(
                "Longest gap to fill",
                key=setting(opened.number, "max_gap", ""),
                placeholder="Any",
                help="In cells (20) or in time (60D). Cells further from an observation stay empty.",
            )
            file = one_file(
                opened.number,
                "A saved model",
                "A fit to earlier dates, or to another place with the same cells.",
            )
        steps: list[Callable[[Request], Request]] = [partial(_with_filler, file=file)] if file else []
        steps += [lambda own: replace(own, max_gap=as_max_gap(gap))] if gap.strip() else []
        steps += [partial(_with_covariates, opened)]
        for step in steps:
            try:
                with first:
                    request = step(request)
            except InputError as error:
                problems.append(error)
        if not request.filler:
            st.download_button(
                "Save the model for later dates",
                lambda: fit_to_source(Files(opened.stack), replace(request, of=None), silent).to_bytes(),
                f"{safe_name(PurePath(opened.files[0]).stem)}.filler",
                on_click="ignore",
                icon=":material/download:",
                type="tertiary",
            )
    if together and (request.of or request.fitter or request.filler):
        alone = "Variables are filled together only by the Automatic model, and with no threshold."
        together, problems = [], [*problems, InputError(f"{alone} This one is filled by itself.")]
    with messages:
        for problem in problems:
            shell.problem(worded(str(problem)))
    return request, together
